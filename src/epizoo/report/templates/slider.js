for (const maps of document.querySelectorAll(".maps")) {
  const slider = maps.querySelector("input");
  slider?.addEventListener("input", () => {
    for (const frame of maps.querySelectorAll("[data-frame]")) frame.hidden = frame.dataset.frame !== slider.value;
  });
}
