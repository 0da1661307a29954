"""Time the explorer in Chromium: from a slider's move to the frame that shows the new curves, R0 and verdict.

Run it as `python -m benchmarks.explorer [MODEL ...]`; the default is the whole catalog. It needs the extras `explore`
and `test`, and Chromium. Each slider is moved three times in turn, and then left to rest. "Steady states" is how long
after the last curves those appear, the pause before their search included. A move made during that search waits for it.
"""

import os
import shutil
import statistics
import sys
from collections.abc import Sequence

import sojourn as sj
from sojourn.model.file import catalog_files

MOVE = """async ([at, share, rest]) => {
  const changed = (id) => new Promise((done) =>
    new MutationObserver((_, watcher) => { watcher.disconnect(); done(); })
      .observe(document.getElementById(id), { childList: true }));
  const stuck = new Promise((_, fail) => setTimeout(fail, 30000, `slider ${at} changed nothing`));
  const slider = document.getElementById(`slider-${at}`), start = performance.now();
  const drawn = Promise.race([changed("all-chart"), changed("answer"), changed("states"), stuck]);
  slider.value = +slider.defaultValue + share * (slider.max - slider.min);
  slider.dispatchEvent(new Event("input"));
  await drawn;
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const shown = performance.now();
  if (rest) await changed("states");
  return [shown - start, performance.now() - shown];
}"""


def main(models: Sequence[str] = ()) -> None:
    from playwright.sync_api import sync_playwright

    path = os.environ.get("SOJOURN_BROWSER") or shutil.which("chromium")
    if path is None:
        sys.exit("No browser: install chromium, or set SOJOURN_BROWSER to its path.")
    print(f"{'model':16} {'median':>10} {'slowest':>10} {'steady states':>14}")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        for name in models or catalog_files():
            with sj.explore(name, browser=False, wait=False) as explorer:
                page = browser.new_page()
                page.goto(explorer.url)
                page.wait_for_selector("#states table")
                sliders = range(page.locator(".control").count())
                moves = [page.evaluate(MOVE, [at, step / 50, step == 1]) for at in sliders for step in (3, 2, 1)]
                page.close()
            delays, states = [delay for delay, _ in moves], statistics.median(wait for _, wait in moves[2::3])
            print(f"{name:16} {statistics.median(delays):7.0f} ms {max(delays):7.0f} ms {states:11.0f} ms", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
