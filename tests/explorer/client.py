"""The page's side of the socket, written apart from the page, for tests with no browser."""

import json
import struct
import time
from urllib.parse import parse_qs, urlsplit

import numpy as np
from websockets.sync.client import connect

PATIENCE = 120


def messages_in(data):
    while data:
        header, size = struct.unpack("<II", data[:8])
        arrays = data[8 + header : 8 + header + size]

        def with_arrays(table, arrays=arrays):
            if "array" not in table:
                return table
            return np.frombuffer(arrays, table["array"], table["length"], table["offset"])

        yield json.loads(data[8 : 8 + header], object_hook=with_arrays)
        data = data[8 + header + size :]


def picture_of(step):
    (message,) = messages_in(step.picture)
    return message


def values_of(field):
    """Turn a field's levels back into densities."""
    places = np.where(field["levels"], (field["levels"] - 1.0) / field["steps"], np.nan)
    low, high = field["low"], field["high"]
    return low * (high / low) ** places if field["log"] else low + (high - low) * places


def parts_of(url):
    """Return the host with its port, and the token."""
    return urlsplit(url).netloc, parse_qs(urlsplit(url).query)["token"][0]


def socket_to(url, **options):
    return connect("ws://{}/{}/socket".format(*parts_of(url)), max_size=None, proxy=None, **options)


class Tab:
    def __init__(self, socket):
        self.socket, self.newest, self.serial, self.counts = socket, {}, 0, {}

    def send(self, **request):
        self.serial += 1
        self.socket.send(json.dumps({**request, "serial": self.serial}))

    def receive(self, *, draws=True, timeout=PATIENCE):
        messages = list(messages_in(self.socket.recv(timeout)))
        for message in messages:
            self.newest[message["topic"]] = message
            self.counts[message["topic"]] = self.counts.get(message["topic"], 0) + 1
        if draws and messages[0]["topic"] != "hello":
            self.socket.send(json.dumps({"drawn": [message["topic"] for message in messages]}))

    def until(self, topic, test=bool):
        """Return the first such message once all requests have been taken."""
        deadline = time.monotonic() + PATIENCE
        while not (self.is_settled() and topic in self.newest and test(self.newest[topic])):
            self.receive(timeout=deadline - time.monotonic())
        return self.newest[topic]

    def is_settled(self):
        taken = dict(self.newest.get("model", {}).get("taken", []))
        return "model" in self.newest and taken.get(self.newest["hello"]["tab"], 0) == self.serial

    def run(self, test=lambda run: run["is_over"]):
        return self.until(
            "run", lambda run: run["revision"] == self.newest["model"]["revision"] and test(run)
        )
