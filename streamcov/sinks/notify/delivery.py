"""Gets notifications past a receiver that refuses some, so that one cannot block the others.

What is refused is split, then shortened, and then set aside. But a wrong token may look the same,
so it is offered again until the receiver has taken something else and still refuses it.
"""

from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct

from streamcov.sinks.notify.messages import Notification, shortened
from streamcov.transport.http import HttpError

REFUSALS = 400, 413, 422  # the statuses that blame the message
IN_A_ROW, KEPT = 40, 1000  # refusals, after which it waits a while; and notifications set aside

Parts = Callable[[list[Notification]], Iterable[list[Notification]]]


class Refusal(Struct, frozen=True):
    notification: Notification
    words: str  # the receiver's
    is_final: bool


class Delivery:
    """`parts` groups notifications for `send`. `on_refusal` hears of each that is set aside."""

    def __init__(
        self,
        send: Callable[[Sequence[Notification]], None],
        parts: Parts,
        on_refusal: Callable[[Refusal], None],
    ) -> None:
        self._send, self._parts, self._on_refusal = send, parts, on_refusal
        self.refusals: dict[str, Refusal] = {}  # by the notification's id, oldest first
        self._handled: set[str] = set()  # ids that were sent or set aside, to skip in a retry
        self._is_taking = False  # whether it has taken one since one was last set aside
        self._in_a_row = 0

    @property
    def doubtful(self) -> list[Notification]:
        """The notifications that were set aside, and may yet be taken."""
        return [each.notification for each in self.refusals.values() if not each.is_final]

    def deliver(self, notifications: Iterable[Notification]) -> None:
        """Deliver each notification or set it aside, or else raise OSError."""
        self._is_taking, self._in_a_row = False, 0
        self._offer(self.doubtful[:1])
        if not self._is_taking:  # the oldest may be at fault itself
            self._offer(self.doubtful[1:][-1:])
        if self._is_taking:
            self._offer(self.doubtful)
        self._offer([each for each in notifications if each["id"] not in self._handled])
        if self._is_taking:
            self._offer(self.doubtful)
        self._handled.clear()

    def _offer(self, notifications: list[Notification]) -> None:
        for part in self._parts(notifications) if notifications else ():
            self._offer_as_one(part)

    def _offer_as_one(self, part: list[Notification]) -> None:
        if (error := self._try(part)) is None:
            return
        if half := len(part) // 2:
            self._offer_as_one(part[:half])
            self._offer_as_one(part[half:])
        elif (short := shortened(part[0])) == part[0] or (error := self._try([short])):
            self._set_aside(part[0], error)

    def _try(self, part: list[Notification]) -> HttpError | None:
        """Send, and return the error if the receiver blames the message."""
        try:
            self._send(part)
        except HttpError as error:
            self._in_a_row += 1
            if error.status not in REFUSALS or self._in_a_row > IN_A_ROW:
                raise
            return error
        self._is_taking, self._in_a_row = True, 0
        for notification in part:
            self._handled.add(notification["id"])
            self._give_up_on_earlier(notification)
            self.refusals.pop(notification["id"], None)
        return None

    def _give_up_on_earlier(self, taken: Notification) -> None:
        """An alert's opening must not be delivered after its close."""
        for name, refusal in self.refusals.items() if "key" in taken else ():
            if name == taken["id"]:
                return
            if refusal.notification["key"] == taken["key"]:
                self.refusals[name] = Refusal(refusal.notification, refusal.words, True)

    def _set_aside(self, notification: Notification, error: HttpError) -> None:
        name, refusals = notification["id"], self.refusals
        if name in refusals:
            refusals[name] = Refusal(notification, str(error), self._is_taking)
            return
        if len(refusals) >= KEPT:
            if not (oldest := next((key for key in refusals if refusals[key].is_final), None)):
                raise error
            del refusals[oldest]
        refusals[name], self._is_taking = Refusal(notification, str(error), False), False
        self._handled.add(name)
        self._on_refusal(refusals[name])
