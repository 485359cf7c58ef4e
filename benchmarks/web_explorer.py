"""Time the web edition's explorer in headless Chromium, after `make site`.

Each slider is moved through all its stops. A redraw is timed from the slider's event until the
browser has painted the frame, so it includes the wait for the screen's next refresh.
"""

import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from chromium import DESKTOP, launch  # noqa: E402

SWEEP = """async slider => {
    const times = [], start = slider.value;
    for (const stop of [...Array(Number(slider.max) + 1).keys(), start]) {
        const before = performance.now();
        slider.value = stop;
        slider.dispatchEvent(new Event("input"));
        await new Promise(painted => requestAnimationFrame(() => setTimeout(painted)));
        times.push(performance.now() - before);
    }
    return times;
}"""

if __name__ == "__main__":
    with launch() as browser:
        page = browser.new_page(viewport=DESKTOP)
        page.goto((ROOT / "build" / "site" / "notebooks" / "60_explorer.html").resolve().as_uri())
        times = np.concatenate([one.evaluate(SWEEP) for one in page.locator("#live input").all()])
    print(
        f"| web explorer redraw, {len(times)} moves of its sliders "
        f"| median {np.median(times):.0f} ms, worst {max(times):.0f} ms |"
    )
