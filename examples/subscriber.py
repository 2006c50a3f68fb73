"""Print a run's alerts with nothing but pyzmq.

streamcov run dataset:sp500 --wait-for-subscribers 1 &
python examples/subscriber.py
"""

import json
import sys

import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe("alert/")
    socket.subscribe("status/")
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
    while True:
        topic, body = socket.recv_multipart()
        message = json.loads(body)
        if message["kind"] == "alert":
            print(f"{message['stream']!r} row {message['row']}: p = {message['p_value']:.3f}")
        elif message["state"] == "stopped":
            break
