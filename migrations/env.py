"""Alembic's entry point. `heartloom migrate` hands it a connection; `alembic` makes its own."""

from contextlib import nullcontext

from alembic import context

from app.runtime import database

given = context.config.attributes.get("connection")
with nullcontext(given) if given is not None else database.engine().begin() as connection:
    context.configure(connection=connection, target_metadata=database.all_tables())
    context.run_migrations()
