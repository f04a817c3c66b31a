"""What the manual says of chains and batches, as plain objects that share no code with tickd."""

LIVE = ("waiting", "running")


class Job:
    def __init__(self, number):
        self.number, self.state, self.has_started, self.is_cancelled = (
            number,
            "planned",
            False,
            False,
        )

    def nodes(self):
        return [self]

    def start(self):
        self.state = "waiting"

    def cancel(self):
        self.is_cancelled = self.state == "running"
        self.state = "cancelled" if self.state == "waiting" else self.state

    def update(self):
        return "running" if self.state in LIVE else self.state


class Flow:
    is_doomed = False

    def __init__(self, members):
        self.members, self.state, self.is_cancelled = members, "planned", False

    def cancel(self):
        if self.state == "running":
            self.is_cancelled = True
            for member in self.members:
                member.cancel()
            self.doom()

    def doom(self):
        """A failed flow inside a cancelled one does not go on after a retry."""
        for member in self.members:
            if isinstance(member, Flow):
                member.is_doomed = member.state == "failed" or member.is_doomed
                member.doom()


class Chain(Flow):
    at = 0

    def nodes(self):
        return [self, *(node for link in self.members for node in link.nodes())]

    @property
    def has_started(self):
        return self.at > 0 or self.state != "running" or self.members[0].has_started

    def start(self):
        self.state = "running"
        for link in self.members[:1]:
            link.start()

    def update(self):
        for link in self.members[: self.at]:
            link.update()  # Its callbacks go on.
        self.state = self.members[self.at].update() if self.members else "done"
        self.is_cancelled |= self.is_doomed and self.state == "done"
        if self.state != "running" and self.is_cancelled:
            self.state = "cancelled"
        if self.state == "done" and self.at + 1 < len(self.members):
            self.at += 1
            self.members[self.at].start()
            return self.update()
        return self.state


class Batch(Flow):
    def __init__(self, members, callbacks, allow_failures):
        super().__init__(members)
        self.callbacks, self.allow_failures, self.has_stopped = callbacks, allow_failures, False

    def nodes(self):
        inside = [*self.members, *self.callbacks.values()]
        return [self, *(node for each in inside for node in each.nodes())]

    @property
    def has_started(self):
        return any(each.has_started or each.update() != "running" for each in self.members)

    @property
    def is_stopped(self):
        has_failed = {each.update() for each in self.members} & {"failed", "cancelled"}
        return self.is_cancelled or bool(has_failed and not self.allow_failures)

    def start(self):
        self.state = "running"
        for member in self.members:
            member.start()

    def add(self, member):
        if self.is_stopped:
            member = Job(None)
            member.state = "cancelled"
        else:
            member.start()
            self.has_stopped = False
        self.members.append(member)

    def update(self):
        if self.is_stopped and not self.has_stopped:
            self.has_stopped = True
            for member in [member for member in self.members if not member.has_started]:
                member.cancel()
        states = {member.update() for member in self.members}
        self.is_cancelled |= self.is_doomed and states == {"done"}
        if "running" in states:
            self.state = "running"
        else:
            self.state = (
                "cancelled" if self.is_cancelled else "failed" if states - {"done"} else "done"
            )
        is_wanted = {
            "then": self.state == "done",
            "catch": "failed" in states or ("cancelled" in states and not self.is_cancelled),
            "always": self.state != "running",
        }
        for name, callback in self.callbacks.items():
            if callback.state == "planned" and is_wanted[name]:
                callback.start()
            if callback.state != "planned":
                callback.update()
        return self.state
