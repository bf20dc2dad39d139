"""One attempt to hand a message to its recipients. It touches no database."""

from dataclasses import dataclass, field

from app.notifications import addresses, wording
from app.notifications.models import Contact, MailServer, Notification

_SMS_CHARACTERS = 160


@dataclass
class Attempt:
    message: Notification
    contact: Contact
    mail: MailServer | None
    accepted: list[int] = field(default_factory=list)
    """Grows as recipients take it, so that an attempt which is cut off keeps what it did."""
    error: str | None = "the server did not finish its answer in time"
    """Holds until the attempt has run to its end."""

    def run(self) -> None:
        try:
            self.error = "; ".join(self._faults()) or None
        except Exception as error:  # Its own words may quote the address.
            self.error = f"sending failed ({type(error).__name__})"

    def _faults(self) -> list[str]:
        recipients = addresses.recipients(self.contact.url, self.mail)
        faults = [] if recipients else ["the address cannot be used"]
        for position, recipient in enumerate(recipients):
            if position in self.message.accepted:
                continue
            if fault := self._hand_to(recipient.service):
                faults.append(f"{recipient.label}: {fault}" if recipient.label else fault)
            else:
                self.accepted.append(position)
        return faults

    def _hand_to(self, service: addresses.Service) -> str | None:
        """Why it was not accepted, or None."""
        import apprise

        from app.notifications import web_answers

        url = self.contact.url
        if service.service_name == "ntfy":
            self._ring(service)
        title, body = self._fitted(service)
        with web_answers.watching(any_redirect=addresses.has_option(url, "redirect", "y")) as web:
            sent = apprise.Apprise(service, addresses.in_this_thread()).notify(
                title=title,
                body=body,
                notify_type=apprise.NotifyType.WARNING,
                # Tells Apprise to escape it for services that take HTML or Markdown.
                body_format=apprise.NotifyFormat.TEXT,
            )
        return None if sent else web.fault or "the server did not answer, or refused the message"

    def _fitted(self, service: addresses.Service) -> tuple[str, str]:
        """The title and body: in full where they fit, and otherwise the short form."""
        message, room = self.message, service.body_maxlen
        # A service with no titles gets the title as the body's first line.
        needed = len(message.body) + (0 if service.title_maxlen else len(message.title) + 2)
        if self.contact.short:
            room = min(room, _SMS_CHARACTERS)
        elif needed <= room:
            return message.title, message.body
        return "", wording.short_form(message.brief, message.link, room)

    def _ring(self, ntfy: addresses.Service) -> None:
        """A tap opens the alarm, and a high one comes at the priority that rings longest."""
        ntfy.click = ntfy.click or self.message.link or None
        if self.message.priority == "high" and not addresses.has_option(
            self.contact.url, "priority"
        ):
            ntfy.priority = "max"
