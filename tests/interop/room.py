"""A run that listens. Every answer of its API is checked against its own OpenAPI description."""

import contextlib
import http.client
import json
import re

import jsonschema
from conftest import PATIENCE_S


class Room:
    def __init__(self, lab, arguments, port=0):
        self.lab = lab
        self.process = lab.start(f"run {arguments} --listen {port}")
        self.log = ""
        for line in self.process.stderr:
            self.log += line
            if line.startswith("control room on "):
                break
        else:
            raise AssertionError(self.log)
        self.url = line.split()[-1]
        self.address = self.url.split("/")[2]
        self.token = None
        self.description = json.loads(self.send("GET", "/openapi.json")[1])

    def send(self, method, path, body=None, headers=None):
        """The status and the body, unchecked."""
        own = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, body, own | (headers or {}))
            response = connection.getresponse()
            return response.status, response.read()

    def call(self, method, path, body=None, status=200, headers=None):
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        got, answer = self.send(method, f"/api/{path}", text, headers)
        answer = json.loads(answer)
        assert got == status, answer
        jsonschema.validate(answer, self._schema(method, f"/api/{path.split('?')[0]}", status))
        return answer

    def _schema(self, method, path, status):
        components = self.description["components"]
        if status == 200:
            paths = self.description["paths"]
            route = next(route for route in paths if re.fullmatch(route.replace("{device}", "[^/]+"), path))
            response = paths[route][method.lower()]["responses"]["200"]
        else:
            response = components["responses"]["Refusal"]
        return response["content"]["application/json"]["schema"] | {"components": components}

    def get(self, path):
        return self.call("GET", path)

    def refusal(self, status, method, path, body=None, headers=None):
        return self.call(method, path, body, status, headers)["error"]

    def value(self, signal):
        return self.get(f"signals?signals={signal}")["values"][signal]

    def step(self, span):
        return self.call("POST", "run/step", {"for": span})

    def assign(self, device, controller):
        return self.call("PUT", f"devices/{device}/controller", {"controller": controller})

    def control(self, device, **commands):
        return self.call("POST", f"devices/{device}/control", {"set": commands})

    def end(self, status=0):
        """All that it has said."""
        self.call("POST", "run/end")
        return self.log + self.lab.finish(self.process, status)
