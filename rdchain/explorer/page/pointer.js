// Pointing at a chart, by mouse, finger or keyboard. The arrow keys move a cross, and Enter or Space presses.

import { INK, stroke } from "./marks.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS = "The arrow keys move a cross, further with Shift, and Enter presses there.";

// `hover` gets the places on the two axes, or null. `press` gets them too, and whether the press is new.
export function makePointable(chart, { hover, press, drags = false }) {
  const { canvas } = chart;
  let cross = [0.5, 0.5];
  let hasCross = false;
  let isDown = false;
  Object.assign(canvas, {
    tabIndex: 0,
    role: "application",
    ariaLabel: `${canvas.getAttribute("aria-label")} ${KEYS}`,
  });
  const clamped = (places) => places.map((place) => Math.min(1, Math.max(0, place)));
  const placesOf = (event) => chart.axes?.placesAt(event.offsetX, event.offsetY);
  const isInside = (places) => places?.every((place) => place >= 0 && place <= 1);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button || !drags || !isInside(placesOf(event))) return;
    isDown = true;
    canvas.setPointerCapture(event.pointerId);
    press(placesOf(event), true);
  });
  // A finger that scrolls the page past the chart makes no click.
  canvas.addEventListener(
    "click",
    (event) => !drags && isInside(placesOf(event)) && press(placesOf(event), true),
  );
  canvas.addEventListener("pointermove", (event) => {
    const places = placesOf(event);
    hover(isInside(places) ? places : null);
    if (isDown) press(clamped(places), false);
  });
  canvas.addEventListener("lostpointercapture", () => (isDown = false));
  canvas.addEventListener("pointerleave", () => hover(null));

  const showCross = (shows) => {
    hasCross = shows;
    hover(shows && chart.axes ? cross : null);
    chart.draw();
  };
  canvas.addEventListener("focus", () => canvas.matches(":focus-visible") && showCross(true));
  canvas.addEventListener("blur", () => showCross(false));
  canvas.addEventListener("keydown", (event) => {
    if (!chart.axes) return;
    if (event.key in ARROWS) {
      const [across, down] = ARROWS[event.key].map((sign) => sign * (event.shiftKey ? 0.1 : 0.02));
      cross = clamped([cross[0] + across, cross[1] + (chart.axes.y.down ? down : -down)]);
    } else if (event.key === "Enter" || event.key === " ") press(cross, true);
    else return;
    event.preventDefault();
    showCross(true);
  });

  chart.overlay = (axes) => {
    if (!hasCross) return;
    const [x, y] = axes.pixelAt(cross);
    const arms = [
      [x - 8, y],
      [x + 8, y],
      [NaN, NaN],
      [x, y - 8],
      [x, y + 8],
    ];
    axes.clipped(() => {
      stroke(axes.context, arms, { colour: "white", width: 4 });
      stroke(axes.context, arms, { colour: INK, width: 1.5 });
    });
  };
}
