// What only the browser can know: that the server has fallen silent, and that a press was no click.
(() => {
  const SILENCE_MS = 2000;
  const LONGEST_CLICK_MS = 600;
  let beat, over = false, heardMs = performance.now();

  function isSilent() {
    const headline = document.getElementById("headline");
    if (headline && headline.dataset.beat !== beat) {
      [beat, over, heardMs] = [headline.dataset.beat, "over" in headline.dataset, performance.now()];
    }
    return beat !== undefined && !over && performance.now() - heardMs > SILENCE_MS;
  }

  addEventListener("DOMContentLoaded", () => {
    const alarm = Object.assign(document.createElement("div"), { id: "alarm", role: "alert", hidden: true });
    document.body.append(alarm);
    setInterval(() => {
      alarm.hidden = !document.body.classList.toggle("unheard", isSilent());
      const words = document.getElementById("headline")
        ? "Stale: nothing is coming from the flight. The vehicle may still be flying."
        : "Unfold the panel. Without it, clicks are off and a stale picture looks like a live one.";
      if (alarm.textContent !== words) alarm.textContent = words;
    }, 250);
  });

  // viser takes any press that moves less than 3 pixels for a click. That includes a press held during a
  // zoom, and a hand that took hold of the scene and thought better of it. Such presses are cancelled.
  let press = null;
  const spoil = () => press && (press.spoilt = true);
  const early = { capture: true, passive: true };
  addEventListener("wheel", spoil, early);
  addEventListener("pointermove", (event) => event.buttons > 1 && spoil(), early);
  addEventListener("pointerdown", (event) => {
    if (!event.isPrimary) spoil();
    else press = event.target instanceof HTMLCanvasElement ? { canvas: event.target, startMs: event.timeStamp } : null;
  }, early);
  addEventListener("pointerup", (event) => {
    // A click on a stale picture could reach the vehicle long afterwards.
    if (press && (press.spoilt || event.timeStamp - press.startMs > LONGEST_CLICK_MS || isSilent())) {
      press.canvas.dispatchEvent(new PointerEvent("pointercancel", event));
    }
  }, early);
})();
