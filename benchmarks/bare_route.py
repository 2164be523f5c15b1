"""The yardstick for reports: FastAPI writing the body to Redis, with no checks. Arguments: port, Redis address."""

import sys

import uvicorn
from fastapi import FastAPI, Request, Response
from redis.asyncio import BlockingConnectionPool, Redis

app = FastAPI()


@app.post("/v1/networks/{network}/cells/{cell}/reports")
async def report(network: str, cell: str, request: Request):
    await app.state.redis.hset(f"bare:{network}", cell, await request.body())
    return Response(status_code=202)


if __name__ == "__main__":
    app.state.redis = Redis.from_pool(BlockingConnectionPool.from_url(sys.argv[2], max_connections=64))
    uvicorn.run(app, port=int(sys.argv[1]), log_level="warning", access_log=False)
