"""A moto server on loopback, and a front for it that can fail as SQS does."""

import http.client
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.redis_server import free_port
from support.waiting import until

# With these, boto3 asks neither AWS nor the cloud's metadata address. Nothing listens on port 1.
NO_AWS = {
    "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "s3cret",
    "AWS_DEFAULT_REGION": "us-east-1",
}
_SIGNED = "AWS4-HMAC-SHA256 Credential=testing/20300101/us-east-1/sqs/aws4_request"


class Moto:
    def __init__(self):
        self.port = free_port()
        self._process = subprocess.Popen(
            [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(self.port)],
            env=os.environ | NO_AWS,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        until(self._listens, what="moto")

    def ask(self, action, request):
        """The status and the answer."""
        headers = {
            "X-Amz-Target": f"AmazonSQS.{action}",
            "Content-Type": "application/x-amz-json-1.0",
            "Authorization": _SIGNED,
        }
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("POST", "/", json.dumps(request), headers)
            response = connection.getresponse()
            return response.status, json.loads(response.read() or "{}")

    def close(self):
        self._process.kill()
        self._process.wait()

    def _listens(self):
        assert self._process.poll() is None, "moto has exited"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Queue:
    """The test's own way to a queue, past the front."""

    def __init__(self, moto, name, **attributes):
        self.name, self._moto = name, moto
        attributes = {"VisibilityTimeout": 600} | attributes
        request = {"QueueName": name, "Attributes": {k: str(v) for k, v in attributes.items()}}
        self.url = moto.ask("CreateQueue", request)[1]["QueueUrl"]

    def ask(self, action, **request):
        status, answer = self._moto.ask(action, {"QueueUrl": self.url, **request})
        assert status == 200, answer
        return answer

    def send(self, *bodies, **request):
        for body in bodies:
            self.ask("SendMessage", MessageBody=str(body), **request)

    def counts(self):
        """Visible messages, and those that somebody holds."""
        found = self.ask("GetQueueAttributes", AttributeNames=["All"])["Attributes"]
        count = "ApproximateNumberOfMessages"
        return int(found[count]), int(found[count + "NotVisible"])

    def wait_until_empty(self):
        until(lambda: self.counts() == (0, 0), what=f"an empty {self.name}")


class Sqs:
    """What tickd talks to. A fault takes an action's request, and gives the status and the answer,
    or None to hang up."""

    def __init__(self, moto):
        self.moto, self.faults, self.actions, self._queues = moto, {}, [], []
        front = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                action = self.headers["X-Amz-Target"].partition(".")[2]
                front.actions.append(action)
                fault = front.faults.get(action) or front.faults.get("*")
                with suppress(OSError):
                    if answer := fault(request) if fault else moto.ask(action, request):
                        self.send_response(answer[0])
                        self.send_header("Content-Length", len(body := json.dumps(answer[1])))
                        self.end_headers()
                        self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def queue(self, name, **attributes):
        self._queues.append(Queue(self.moto, name, **attributes))
        return self._queues[-1]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        for queue in self._queues:
            queue.ask("DeleteQueue")


def error(code, message="", status=400):
    return lambda _: (status, {"__type": f"com.amazonaws.sqs#{code}", "message": message})
