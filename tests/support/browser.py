"""Headless Chromium, driven over the DevTools protocol on a pair of pipes."""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NO_CHROMIUM = "needs Chromium on PATH: apt install chromium"
_FLAGS = (
    "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --no-proxy-server --use-angle=swiftshader --enable-unsafe-swiftshader "
    "--remote-debugging-pipe"
)
_NO_LOOK_UPS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
_PIPES_ON_3_AND_4 = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
_PATIENCE_S = 60.0

Point = tuple[float, float]


class Browser:
    """One tab. `events` holds what DevTools has reported of it and of its workers."""

    def __init__(self, process: "subprocess.Popen[bytes]", size: tuple[int, int]) -> None:
        assert process.stdin is not None and process.stdout is not None
        self.pid = process.pid
        self.events: list[dict[str, Any]] = []
        self._to, self._from = process.stdin, process.stdout.fileno()
        self._unread, self._calls = b"", 0
        self._session: str | None = None
        tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=tab, flatten=True)["sessionId"]
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        self.resize(size)

    def resize(self, size: tuple[int, int], touch: bool = False) -> None:
        """With `touch`, it is a phone."""
        width, height = size
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=touch,
        )
        self.call("Emulation.setTouchEmulationEnabled", enabled=touch)

    def call(self, method: str, **parameters: Any) -> Any:
        number = self._send(self._session, method, parameters)
        while (message := self._receive()).get("id") != number:
            if "method" in message:
                self._note(message)
        assert "error" not in message, message
        return message["result"]

    def log_network(self) -> None:
        """Call it before `open`."""
        self.call("Network.enable")
        self.call("Log.enable")
        self.call("Runtime.enable")
        self.call("Target.setAutoAttach", autoAttach=True, waitForDebuggerOnStart=True, flatten=True)

    def requested(self) -> list[str]:
        """Every address in the network log."""
        self.value("0")
        return [
            event["params"].get("request", event["params"])["url"]
            for event in self.events
            if event["method"] in ("Network.requestWillBeSent", "Network.webSocketCreated")
        ]

    def open(self, address: str) -> None:
        self.call("Page.navigate", url=address)

    def value(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, selector: str) -> str:
        """Empty for an element that is missing or hidden."""
        element = f"document.querySelector({json.dumps(selector)})"
        return str(self.value(f"{element}?.checkVisibility() ? {element}.innerText : ''"))

    def expect(self, selector: str, words: str) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while words not in self.text(selector):
            assert time.monotonic() < deadline_s, f"no {words!r} in {selector}:\n{self.text('body')}"
            time.sleep(0.1)

    def drag(self, path: Sequence[Point], held_s: float = 0.05) -> None:
        """Presses the left button at the first point, and lets go at the last, stamped `held_s` later."""
        now_s = time.time()
        moves = [("mouseMoved", point, now_s) for point in path[1:]]
        strokes = [("mousePressed", path[0], now_s), *moves, ("mouseReleased", path[-1], now_s + held_s)]
        for kind, (x, y), stamp_s in strokes:
            self.call(
                "Input.dispatchMouseEvent",
                type=kind,
                x=x,
                y=y,
                button="left",
                clickCount=1,
                timestamp=stamp_s,
            )

    def swipe(self, start: Point, end: Point, moves: int = 6) -> None:
        """With one finger, which rests before it lifts so that the page is not flung. No `moves` is a tap."""
        (x, y), now_s = start, time.time()
        shares = [move / moves for move in range(1, moves + 1)]
        path = [{"x": x + share * (end[0] - x), "y": y + share * (end[1] - y)} for share in shares]
        strokes = [("touchStart", [{"x": x, "y": y}]), *(("touchMove", [point]) for point in path)]
        for kind, points in strokes:
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points, timestamp=now_s)
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[], timestamp=now_s + 0.1)

    def click(self, point: Point) -> None:
        self.drag([point])

    def press(self, label: str) -> None:
        """Clicks the middle of the button that has this label."""
        found = f"[...document.querySelectorAll('button')].find((b) => b.innerText == {json.dumps(label)})"
        box = self.value(f"{found}.getBoundingClientRect().toJSON()")
        self.click((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))

    def screenshot(self) -> bytes:
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def _send(self, session: str | None, method: str, parameters: dict[str, Any]) -> int:
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": parameters}
        self._to.write(json.dumps(message | ({"sessionId": session} if session else {})).encode() + b"\0")
        self._to.flush()
        return self._calls

    def _receive(self) -> Any:
        while b"\0" not in self._unread:
            assert select.select([self._from], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(self._from, 2**20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def _note(self, event: dict[str, Any]) -> None:
        if event["method"] == "Target.attachedToTarget" and event["params"]["waitingForDebugger"]:
            for method in ("Network.enable", "Runtime.runIfWaitingForDebugger"):
                self._send(event["params"]["sessionId"], method, {})
        if not event["method"].startswith("Network.webSocketFrame"):
            self.events.append(event)


@contextmanager
def chromium(size: tuple[int, int] = (900, 600)) -> Iterator[Browser]:
    """It draws without a GPU, and takes every core that it can. It leads a session of its own."""
    assert CHROMIUM is not None, NO_CHROMIUM
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *_FLAGS.split(), _NO_LOOK_UPS, *as_root, f"--user-data-dir={profile}"]
        with subprocess.Popen(
            ["sh", "-c", _PIPES_ON_3_AND_4, "sh", *command],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True,
        ) as process:  # fmt: skip
            try:
                yield Browser(process, size)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
