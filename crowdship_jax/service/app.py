"""The routes put together behind the guard."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response

from crowdship_jax import __version__
from crowdship_jax.service import day_routes, page_routes, solve_routes
from crowdship_jax.service.answers import EXPECTED, ErrorAnswer, answer, error_answer
from crowdship_jax.service.context import Service, TheService
from crowdship_jax.service.guard import Guard
from crowdship_jax.service.schemas import described, with_schemas

router = APIRouter()


@router.get("/health", **described(answer="Health"))
@router.head("/health", include_in_schema=False)
async def health(service: TheService) -> Response:
    """200 once the first programs are compiled, and 503 until then."""
    solves = service.solves
    content = {
        "status": "ready" if service.is_ready else "compiling",
        "version": __version__,
        "solving": solves.running,
        "waiting": max(solves.admitted - solves.running, 0),
        "limits": asdict(service.limits),
    }
    return answer(content, 200 if service.is_ready else 503)


def make_app(service: Service, token: str | None) -> FastAPI:
    failure: dict[str, Any] = {"model": ErrorAnswer, "description": "Refused or failed"}
    app = FastAPI(
        title="crowdship-jax",
        summary="Plans crowdsourced deliveries, and dispatches live days.",
        version=__version__,
        docs_url=None,  # these two pages load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,
        responses={"default": failure, 422: failure},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for routes in router, solve_routes.router, day_routes.router, page_routes.router:
        app.include_router(routes)
    for kind in EXPECTED:
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, token=token, limits=service.limits)
    generate = app.openapi
    app.openapi = lambda: with_schemas(generate(), needs_token=bool(token))  # type: ignore[method-assign]
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    return error_answer(error, request.scope)
