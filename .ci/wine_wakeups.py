"""A pytest plugin for Wine 8, which now and then loses the byte that wakes an asyncio loop.

zarr and fsspec would then wait for ever, so here every loop also wakes by itself.
"""

import asyncio

_SLEEP_SECONDS = 0.02
_run_forever = asyncio.BaseEventLoop.run_forever


def _run_with_ticks(loop: asyncio.BaseEventLoop) -> None:
    def tick() -> None:
        loop.call_later(_SLEEP_SECONDS, tick)

    tick()
    _run_forever(loop)


asyncio.BaseEventLoop.run_forever = _run_with_ticks
