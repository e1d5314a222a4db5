"""`od2n serve` in Manhattan with 40 vehicles: under load, when it is killed, and over a week.

    python -m eval.timing.serving [load] [week]

Run it on an otherwise idle machine. The callers share its cores.
"""

import datetime as dt
import http.client
import json
import os
import random
import re
import secrets
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eval.harness import COMMAND, REFERENCE, Flags, as_words, few, run_parts, size, sized
from eval.tables import show

CALLS_A_SECOND = 100
MIX = {"request": 20, "lookup": 66, "vehicle": 10, "late": 1, "cancel": 1, "feed": 2}
CASES: dict[str, Flags] = {"defaults": {}, "`--promise 10`": {"promise": 10}}
_LASTING = "id", "origin", "destination", "requested", "promised_from", "promised_until"


class ServerProcess:
    """It is started at once, and again after each kill."""

    def __init__(self, folder: Path, flags: Flags, **serving: Any) -> None:
        own = sized({name: REFERENCE[name] for name in ("stops", "history")} | flags)
        self.flags = {name: value for name, value in own.items() if name != "end"} | serving
        self._words = [*COMMAND, "serve", *as_words(self.flags | {"state": folder, "port": 0})]
        self._key = secrets.token_hex(16)
        self.start()

    def start(self) -> float:
        """Returns the seconds until it takes changes."""
        began, env = time.perf_counter(), os.environ | {"OD2N_OPERATOR_KEY": self._key}
        self.process = subprocess.Popen(self._words, env=env, stdout=subprocess.PIPE, text=True)
        assert self.process.stdout
        found = next(filter(None, (re.search(r"1:(\d+) ", line) for line in self.process.stdout)))
        self._port = int(found[1])
        while self.call("GET", "/healthz")[0] != 200 and self.process.poll() is None:
            time.sleep(0.1)
        return time.perf_counter() - began

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()

    def call(self, method: str, path: str, body: Any = None) -> tuple[int, bytes]:
        """The status is 0 if there is no answer."""
        headers = {"Authorization": f"Bearer {self._key}", "Content-Type": "application/json"}
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=600)) as link:
                link.request(method, path, body and json.dumps(body), headers)
                answer = link.getresponse()
                return answer.status, answer.read()
        except (OSError, http.client.HTTPException):
            return 0, b""

    def measured(self, metric: str) -> float:
        found = re.search(rf"^{metric} (.*)", self.call("GET", "/metrics")[1].decode(), re.M)
        assert found
        return float(found[1])


class Callers:
    """They remember what they were told. Their trips are drawn from the history."""

    def __init__(self, server: ServerProcess) -> None:
        trips = pl.read_csv(REFERENCE["history"], infer_schema=False)
        known = pl.read_csv(REFERENCE["stops"], infer_schema=False)["stop_id"]
        rows, stops = trips.select("origin", "destination").rows(), {*known}
        self._trips = [ends for ends in rows if ends[0] != ends[1] and stops >= {*ends}]
        self._server, self._rng, self._ids = server, random.Random(0), list[str]()
        self.told: dict[str, dict[str, Any]] = {}

    def request(self) -> int:
        body = dict(zip(("origin", "destination"), self._rng.choice(self._trips), strict=True))
        status, text = self._server.call("POST", "/v1/requests", body)
        if status == 200:
            answer = json.loads(text)
            self.told[answer["id"]] = {name: answer[name] for name in _LASTING}
            self._ids.append(answer["id"])
        return status

    def one(self, kind: str) -> int:
        call, rng = self._server.call, self._rng
        vehicle = rng.randrange(self._server.flags.get("fleet", 40))
        if kind == "request" or not self._ids:
            return self.request()
        if kind == "vehicle":
            return call("GET", f"/v1/vehicles/{vehicle}")[0]
        if kind == "feed":
            return call("GET", f"/gtfs-rt/{rng.choice(['trip-updates', 'vehicle-positions'])}")[0]
        if kind == "late":
            event = {"event": "late", "vehicle_id": vehicle, "minutes": 0.5}
            return call("POST", "/v1/events", event)[0]
        name = rng.choice(self._ids)
        status, _ = call("DELETE" if kind == "cancel" else "GET", f"/v1/requests/{name}")
        if (kind, status) == ("cancel", 200):
            self.told[name]["status"] = "cancelled"
        return 200 if status == 409 else status  # the rider has boarded, or was refused

    def keep_calling(self, seconds: float) -> list[tuple[int, float]]:
        """Each call's status, and its time from when it was due. None waits for an earlier one."""
        kinds = [kind for kind, share in MIX.items() for _ in range(share)]
        self._rng.shuffle(kinds)
        began, calls = time.perf_counter(), []

        def timed(kind: str, due: float) -> tuple[int, float]:
            return self.one(kind), time.perf_counter() - due

        with ThreadPoolExecutor(200) as pool:
            for number in range(round(seconds * CALLS_A_SECOND)):
                due = began + number / CALLS_A_SECOND
                time.sleep(max(due - time.perf_counter(), 0))
                calls.append(pool.submit(timed, kinds[number % len(kinds)], due))
        return [call.result() for call in calls]

    def lost(self) -> int:
        """Requests that are gone, or have lost their promise or their cancellation."""
        count = 0
        for name, told in self.told.items():
            while (answer := self._server.call("GET", f"/v1/requests/{name}"))[0] == 429:
                time.sleep(0.1)
            count += answer[0] != 200 or not told.items() <= json.loads(answer[1]).items()
        return count


def under_load(flags: Flags, seconds: float, kills: int) -> dict[str, float]:
    # The wall shows about 10:00 there, so the forecast is the morning's.
    zone = f"Etc/GMT{(dt.datetime.now(dt.UTC).hour - 10 + 14) % 24 - 14:+}"
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(ServerProcess(Path(folder), flags | {"timezone": zone})) as server,
    ):
        callers, back_s = Callers(server), []
        before = server.measured("od2n_round_seconds_count")
        statuses, times_s = np.array(callers.keep_calling(seconds)).T
        rounds = server.measured("od2n_round_seconds_count") - before
        for after_s in np.random.default_rng(0).uniform(*size((2, 8), (0.3, 0.5)), kills):
            threading.Timer(after_s, server.process.kill).start()
            callers.keep_calling(after_s + 0.2)
            server.close()
            back_s.append(server.start())
        median, most, longest = (1000 * np.percentile(times_s, [50, 99, 100])).round().tolist()
        return {
            "calls": len(statuses),
            "failed": int((statuses != 200).sum()),
            "rounds": int(rounds),
            "median_ms": int(median),
            "p99_ms": int(most),
            "longest_ms": int(longest),
            "kills": kills,
            "back_s": round(max(back_s), 1),
            "requests": len(callers.told),
            "lost": callers.lost(),
        }


def load(device: str) -> dict[str, Any]:
    """The kills follow the five minutes, so the server comes back with all of their riders."""
    return {
        name: under_load(CASES[name] | {"device": device}, size(300, 2), size(20, 1))
        for name in few(CASES)
    }


def week(device: str, an_hour: int = 120) -> dict[str, Any]:
    """On the manual clock, with a delay every five minutes."""
    flags = {"device": device, "date": "2024-06-10", "timezone": "UTC"}
    now, days = dt.datetime(2024, 6, 10, 9, tzinfo=dt.UTC), {}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(ServerProcess(Path(folder), flags, clock="manual", keep_days=3)) as server,
    ):
        callers = Callers(server)
        for day in range(1, size(8, 3)):
            for _ in range(size(288, 1)):
                now += dt.timedelta(minutes=5)
                statuses = [server.call("POST", "/v1/clock", {"time": now.isoformat()})[0]]
                statuses += map(callers.one, ["request"] * (an_hour // 12) + ["late", "feed"])
                if {*statuses} != {200}:
                    raise RuntimeError(f"The server answered {statuses} at {now}.")
            kb = subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.process.pid)])
            stored = sum(path.stat().st_size for path in Path(folder).rglob("*.*"))
            days[str(day)] = {
                "requests": len(callers.told),
                "mb": round(int(kb) * 1.024e-3),
                "folder_mb": round(stored / 1e6, 1),
            }
    return days


if __name__ == "__main__":
    show("serving_cpu", run_parts("serving", __doc__.splitlines()[0], [load, week]))
