"""The whole command `analyze` beside the whole command `run`, with the compilation cache warm."""

from harness import command, row

row("Model", "run, s", "analyze, s", "Ratio")
for model in ("prion", "scrapie-breeding", "scrapie-flock", "panleukopenia", "panleukopenia-age"):
    run, analyze = (min(command(name, model)[1] for _ in range(2)) for name in ("run", "analyze"))
    row(model, run, analyze, analyze / run)
