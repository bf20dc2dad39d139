"""Settings, read from HEARTLOOM_* environment variables."""

from functools import cache
from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class StartError(Exception):
    """A reason why a command cannot go on, in words for the person who ran it."""


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="HEARTLOOM_", env_ignore_empty=True, hide_input_in_errors=True
    )

    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    bootstrap_token: SecretStr | None = Field(default=None, min_length=32)
    public_url: str | None = None
    own_url: str = "http://127.0.0.1:8000"
    """Where the gateway listens. The launcher tells its children."""
    insecure_cookies: bool = False
    sign_in_hours: float = Field(default=12, gt=0)
    silent_after_s: float = Field(default=900, gt=0)
    silent_stream_after_s: float = Field(default=120, gt=0)
    escalate_after_s: float = Field(default=300, gt=0)
    retry_notification_after_s: float = Field(default=5, gt=0)
    heartbeat_url: SecretStr | None = None
    heartbeat_every_s: float = Field(default=30, gt=0)
    stalled_after_s: float = Field(default=20, gt=0)
    database_wait_s: float = Field(default=3, gt=0)
    hung_after_s: float = Field(default=20, ge=2)
    requests_per_minute: int = Field(default=30_000, gt=0)
    raw_retention_days: float | None = Field(default=None, gt=0)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "WARNING"

    @field_validator("heartbeat_url")
    @classmethod
    def _is_web_address(cls, given: SecretStr | None) -> SecretStr | None:
        if given and not given.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must start with https:// or http://")
        return given


@cache
def settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"HEARTLOOM_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise StartError("; ".join(faults)) from None
