
const part = id => document.getElementById(id), main = document.querySelector("main");
const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
const sliders = new Sliders(part("sliders"), () => ask("show"));
const charts = new Map([[part("panels"), []], [part("charts"), []]]);
const page = {id: 0, edition: null, scenario: null, series: []};

function ask(action) {
  if (socket.readyState !== WebSocket.OPEN) return;
  if (action === "show") {
    page.id += 1;
    main.ariaBusy = "true";
    part("notice").textContent = "";
  }
  socket.send(JSON.stringify({...page, action, values: Object.fromEntries(sliders.moved)}));
}

function seriesBox(name) {
  const box = element("input", {type: "checkbox", checked: page.series.includes(name)});
  box.onchange = () => {
    page.series = box.checked ? [...page.series, name] : page.series.filter(each => each !== name);
    ask("show");
  };
  return element("label", {}, box, name);
}

function fact([label, now, pinned]) {
  const beside = pinned ? [element("dd", {className: "pinned"}, `pinned ${pinned}`)] : [];
  return element("div", {}, element("dt", {}, label), element("dd", {}, now), ...beside);
}

const hear = {
  layout(message) {
    document.title = document.querySelector("h1").textContent = message.title;
    const kept = page.series.filter(name => message.series.includes(name));
    Object.assign(page, {edition: message.edition, scenario: message.scenario, series: kept.length ? kept : message.shown});
    const scenarios = [null, ...message.scenarios], choice = part("scenario");
    choice.replaceChildren(...scenarios.map(name => element("option", {selected: name === page.scenario}, name ?? "none")));
    choice.onchange = () => {
      page.scenario = scenarios[choice.selectedIndex];
      ask("show");
    };
    part("scenarios").hidden = !message.scenarios.length;
    part("series").replaceChildren(...message.series.map(seriesBox));
    part("account").hidden = !message.account;
    part("account").querySelector("pre").textContent = message.account;
    sliders.lay(message.parameters);
    ask("show");
  },
  run(message) {
    part("mistake").hidden = part("waiting").hidden = true;
    part("facts").replaceChildren(...message.facts.map(fact));
    part("pinned").hidden = !message.pinned;
    part("pinned").querySelector("span").textContent = message.pinned;
    part("warnings").replaceChildren(...message.warnings.map(each => element("p", {className: "warning"}, each)));
    showCharts(charts.set(part("charts"), message.charts));
    main.ariaBusy = String(message.id !== page.id);
  },
  panels(message) {
    if (message.charts.length || charts.get(part("panels")).length) showCharts(charts.set(part("panels"), message.charts));
  },
  mistake({text}) {
    Object.assign(part("mistake"), {textContent: text, hidden: false}).scrollIntoView({block: "nearest"});
    part("waiting").hidden = true;
    main.ariaBusy = "false";
  },
  notice({text}) {
    part("notice").textContent = text;
  },
};

socket.onopen = () => ask("show");
socket.onmessage = ({data}) => {
  const message = JSON.parse(data);
  hear[message.kind](message);
};
socket.onclose = () => hear.mistake({text: "epizoo has stopped. Start it again, and open the address that it prints."});
for (const action of ["pin", "unpin", "save"]) part(action).onclick = () => ask(action);
part("unpin").addEventListener("click", () => part("pin").focus());
part("reset").onclick = () => sliders.reset();
addEventListener("resize", () => showCharts(charts));
