"""The routes, which are private: only the page that comes with them is meant to call them."""

import asyncio
import json
import math
import time
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from dr_opt._app.guards import REQUEST_LIMIT, UPLOAD_LIMIT, check_length
from dr_opt._app.jobs import Jobs
from dr_opt._app.store import Store
from dr_opt._app.trends import MOST_PIXELS, Trends
from dr_opt._app.watch import Watch
from dr_opt._base.errors import DataError, Error

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PATIENCE = 0.25
"""Seconds for which a question about a job waits for its end."""


@web.middleware
async def errors_as_text(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Give the page our own errors as sentences."""
    try:
        return await handler(request)
    except Error as error:
        raise web.HTTPBadRequest(text=str(error)) from None


class Viewing:
    """The page and the live view. Nothing here changes anything."""

    def __init__(self, about: dict[str, Any], store: Store, watch: Watch) -> None:
        self._about = about | {"upload_limit": UPLOAD_LIMIT, "started": time.time()}
        self._store, self._watch = store, watch
        static, reports = (
            resources.files("dr_opt._app") / "static",
            resources.files("dr_opt._reports"),
        )
        self._static = {one.name: one.read_bytes() for one in static.iterdir() if one.is_file()}
        self._static["report.css"] = (reports / "report.css").read_bytes()
        self._static["search.js"] = (reports / "search.js").read_bytes() + b"export { searchable };"

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/{token}", self._without_slash),
            web.get("/{token}/", self._file),
            web.get("/{token}/static/{name}", self._file),
            web.get("/{token}/about", self._describe),
            web.get("/{token}/live", self._live),
            web.get("/{token}/live/{which:readings|estimates}.csv", self._live_table),
            web.get("/{token}/trends/{key}", self._trends),
        ]

    async def _without_slash(self, request: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{request.match_info['token']}/")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._static:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(body=self._static[name], content_type=kind, charset="utf-8")

    async def _describe(self, _request: web.Request) -> web.Response:
        return web.json_response(self._about)

    async def _live(self, _request: web.Request) -> web.Response:
        return web.json_response(self._watch.state())

    async def _live_table(self, request: web.Request) -> web.Response:
        which, path = request.match_info["which"], self._store.new_path().with_suffix(".csv")

        def written() -> bytes:
            from dr_opt._files.write import write_result

            write_result(self._watch.table(which), path)
            content = path.read_bytes()
            path.unlink()
            return content

        return web.Response(body=await asyncio.to_thread(written), headers=_saved(f"{which}.csv"))

    async def _trends(self, request: web.Request) -> web.Response:
        key, names = request.match_info["key"], request.query.getall("name", [])
        try:
            start, end = (
                float(request.query.get("from", "-inf")),
                float(request.query.get("to", "inf")),
            )
            pixels = min(max(int(request.query.get("pixels", 1000)), 1), MOST_PIXELS)
        except ValueError:
            start, end = math.nan, math.nan
        if not start <= end:
            raise DataError("That is not a span of time.")
        path = None if key == "live" else self._store.get(key, "trends").path

        def view() -> str:
            trends = Trends.load(path) if path else self._watch.trends(names)
            return json.dumps(trends.view(names, start, end, pixels))

        return web.json_response(text=await asyncio.to_thread(view))


class Working:
    """Uploads, jobs and their files."""

    def __init__(self, store: Store, jobs: Jobs) -> None:
        self._store, self._jobs = store, jobs

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/{token}/files", self._upload),
            web.get("/{token}/files/{key}", self._download),
            web.post("/{token}/jobs", self._start),
            web.get("/{token}/jobs/{key}", self._ask),
            web.delete("/{token}/jobs/{key}", self._cancel),
        ]

    async def _upload(self, request: web.Request) -> web.Response:
        check_length(request, UPLOAD_LIMIT)
        path = self._store.new_path()
        try:
            with path.open("wb") as file:
                async for chunk in request.content.iter_chunked(1 << 20):
                    file.write(chunk)
        except OSError as error:
            path.unlink(missing_ok=True)
            raise DataError(f"The file could not be taken in: {error}.") from None
        key = self._store.add_upload(path, request.query.get("name", ""))
        return web.json_response({"key": key, "name": self._store.get(key).name})

    async def _download(self, request: web.Request) -> web.StreamResponse:
        file = self._store.get(request.match_info["key"])
        return web.FileResponse(file.path, headers=_saved(file.name))

    async def _start(self, request: web.Request) -> web.Response:
        check_length(request, REQUEST_LIMIT)
        try:
            order = json.loads(await request.read())
        except (ValueError, RecursionError):
            order = None
        match order:
            case {"task": str(task), "arguments": dict(arguments), "files": dict(files)}:
                return web.json_response({"key": self._jobs.start(task, arguments, files)})
        raise DataError("That is not a job.")

    async def _ask(self, request: web.Request) -> web.Response:
        job = self._jobs.get(request.match_info["key"])
        await asyncio.wait([job.running], timeout=_PATIENCE)
        if job.shown.get("done"):  # a long job: have a worker ready for the next
            await self._jobs.warm()
        return web.json_response(job.shown)

    async def _cancel(self, request: web.Request) -> web.Response:
        await self._jobs.cancel(request.match_info["key"])
        return await self._ask(request)


def _saved(name: str) -> dict[str, str]:
    """The headers of a file that the browser is to save, and never to show."""
    return {
        "Content-Type": "application/octet-stream",
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
    }
