"""A server with no limit on concurrency: python delay.py PORT [UPSTREAM]

Alone, it sleeps through each request's work. Before an upstream, it adds the network's delay.
"""

import asyncio
import sys


async def _answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    head = await reader.readuntil(b"\r\n\r\n")
    headers = dict(line.split(": ", 1) for line in head.decode().splitlines()[1:-1])
    if sys.argv[2:]:
        one_way = float(headers["X-Delay"]) / 2
        await asyncio.sleep(one_way)
        source, upstream = await asyncio.open_connection("127.0.0.1", int(sys.argv[2]))
        upstream.write(head)
        answer = await source.read()
        upstream.close()  # at once, as gunicorn serves nobody else while it waits for that
        writer.write(await asyncio.sleep(one_way, answer))
    else:
        await asyncio.sleep(float(headers["X-Work"]))
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n" + b"x" * int(headers["X-Size"]))
    writer.close()


async def _main() -> None:
    server = await asyncio.start_server(_answer, "127.0.0.1", int(sys.argv[1]))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_main())
