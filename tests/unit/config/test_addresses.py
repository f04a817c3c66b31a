import pytest

from tickd.config.values import addresses


@pytest.mark.parametrize(
    "typed",
    [
        ("Ops <ops@example.com>",),
        ("<ops@example.com>", "root"),
        ("[Prod] Ops <ops@example.com>", "Alerts: disk :-) <disk@example.com>"),
        ("root", "J. M\u00fcller (on call) <j@example.com>", "b@example.com"),
        ('"Doe, Jo" <jo@example.com>', '"a@example.com" <a@example.com>'),
    ],
)
def test_addresses_are_kept_as_typed(typed):
    assert addresses(typed) == addresses(", ".join(typed)) == addresses(";".join(typed)) == typed


@pytest.mark.parametrize(
    "typed",
    [
        "Ops ops@example.com",
        "Ops <ops@example.com",
        "Ops <>",
        "Ops <-oQ/tmp>",
        '"Ops <ops@example.com>',
        "a@example.com <b@example.com>",
        "Ops\nBcc: x <ops@example.com>",
        "=?utf-8?q?x=0ABcc?= <ops@example.com>",
    ],
)
def test_what_would_not_reach_the_address_alone_is_refused(typed):
    with pytest.raises(ValueError, match="not a mail address"):
        addresses(typed)


def test_half_of_a_name_is_not_taken_for_a_local_user():
    with pytest.raises(ValueError, match="a name with a comma needs quotes"):
        addresses("Doe, Jo <jo@example.com>")


def test_names_reach_the_configuration(load):
    ops = "Ops <ops@example.com>"
    config = load(f'[mail]\nfrom = "{ops}"\n[tasks.t]\ncommand = "x"\nmail_to = "{ops}"')
    assert (config.settings.mail.sender, config.tasks[0].hooks.mail_to) == (ops, (ops,))


@pytest.mark.parametrize("name", ["[Prod] tickd", "Acme, Inc.", "t@example.com"])
def test_the_senders_name_needs_no_quotes(load, name):
    sender = f"{name} <t@example.com>"
    assert load(f'[mail]\nfrom = "{sender}"').settings.mail.sender == sender
