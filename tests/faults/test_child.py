"""Calls in another process."""

import asyncio
import os

import pytest

from densecell.supervision.child import ChildError, Children


def test_work_returns_to_its_last_process_and_a_dead_one_is_replaced():
    async def scenario(children):
        async def pid_for(key):
            async with children.borrowed(key) as child:
                return await child.call(os.getpid)

        first = await pid_for("a")
        assert await pid_for("b") == first
        pids = dict(zip("ab", await asyncio.gather(pid_for("a"), pid_for("b")), strict=True))
        assert pids["a"] == first != pids["b"]
        assert [await pid_for(key) for key in "bbaab"] == [pids[key] for key in "bbaab"]

        async with children.borrowed("a") as child:
            for size in (20 << 20, 10, 1 << 20):
                data = os.urandom(size)
                assert await child.call(bytearray, data) == data
            with pytest.raises(ChildError, match="ValueError"):
                await child.call(int, "x")
            with pytest.raises(ChildError, match="died"):
                await child.call(os._exit, 3)
            assert await child.call(os.getpid) not in pids.values()

    async def main():
        children = Children(2)
        try:
            await scenario(children)
        finally:
            await children.close()

    asyncio.run(main())
