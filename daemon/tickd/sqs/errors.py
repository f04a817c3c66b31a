"""boto3's errors as one line each. Some of its own texts quote the session token."""

from traceback import walk_tb

from botocore import exceptions

from tickd.model.errors import SqsError, SqsRefused
from tickd.model.text import first_line, redact

_MISSING = ("QueueDoesNotExist", "NonExistentQueue")
_BAD_CREDENTIALS = (
    "AuthFailure",
    "ExpiredToken",
    "IncompleteSignature",
    "InvalidClientTokenId",
    "InvalidSecurity",
    "InvalidSignature",
    "SignatureDoesNotMatch",
    "UnrecognizedClient",
)
_BAD_SETTINGS = (
    exceptions.ConfigParseError,
    exceptions.MissingDependencyException,
    exceptions.PartialCredentialsError,
    exceptions.ProfileNotFound,
)
_NO_CREDENTIALS_GIVEN = (
    exceptions.CredentialRetrievalError,
    exceptions.SSOError,
    exceptions.TokenRetrievalError,
)
_FOR_CREDENTIALS = ("AssumeRole", "GetRoleCredentials", "CreateToken", "CreateOAuth2Token")
_PASSING = ("Throttling", "TooManyRequests", "IDPCommunicationError", "Internal", "ServiceUnavail")


def explained(error: Exception, queue: str, region: str) -> SqsError:
    """The error as ours: `SqsRefused` if waiting cannot help, or else `SqsError`."""
    if isinstance(error, exceptions.ClientError):
        return _answer(error.response, error.operation_name, queue, region)
    if isinstance(error, exceptions.NoCredentialsError):
        how = "set $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY, or $AWS_PROFILE, or use a role"
        return SqsRefused(f"there are no AWS credentials for {queue}; {how}")
    if _is_about_credentials(error):
        # The credentials of a container or an instance come from a server, which may be back soon.
        is_remote = "metadata" in str(error) or "container-role" in str(error)
        kind = SqsError if is_remote else SqsRefused
        return kind(f"the AWS credentials for {queue} cannot be had: {_cause(error)}")
    if isinstance(error, exceptions.NoRegionError):
        return SqsRefused(f"there is no AWS region for {queue}; set $AWS_DEFAULT_REGION")
    if isinstance(error, _BAD_SETTINGS) or type(error).__name__.startswith("Invalid"):
        return SqsRefused(f"the AWS settings for {queue} are wrong: {first_line(str(error))}")
    if isinstance(error, ValueError) and str(error).startswith("Invalid endpoint"):
        return SqsRefused(f"the endpoint for {queue} is no URL; see to $AWS_ENDPOINT_URL")
    if "Invalid header value" in str(error):
        return SqsRefused(f"the AWS credentials for {queue} have a line break in them")
    endpoint = getattr(error, "kwargs", {}).get("endpoint_url")
    where = f" at {redact(endpoint)}" if endpoint else ""
    return SqsError(f"{queue} cannot be reached{where}: {type(error).__name__}")


def _is_about_credentials(error: Exception) -> bool:
    """A missing token file or program raises what Python does, so its origin has to tell."""
    if isinstance(error, exceptions.BotoCoreError):
        return isinstance(error, _NO_CREDENTIALS_GIVEN)
    modules = (frame.f_globals.get("__name__") for frame, _ in walk_tb(error.__traceback__))
    return "botocore.credentials" in modules


def _cause(error: Exception) -> str:
    """Other errors may quote the credentials."""
    if isinstance(error, (*_NO_CREDENTIALS_GIVEN, OSError, RuntimeError)):
        return first_line(str(error))
    return f"their source gave an answer that cannot be read ({type(error).__name__})"


def _answer(
    response: dict[str, dict[str, object]], action: str, queue: str, region: str
) -> SqsError:
    code, message = (str(response.get("Error", {}).get(key, "")) for key in ("Code", "Message"))
    if action.startswith(_FOR_CREDENTIALS):
        kind = SqsError if code.startswith(_PASSING) else SqsRefused
        cause = first_line(f"{code}: {message}")
        return kind(f"the AWS credentials for {queue} cannot be had: {action} answered {cause}")
    if code.endswith(_MISSING):
        return SqsRefused(f"{queue} does not exist in {region}, or this account may not see it")
    if code.startswith(_BAD_CREDENTIALS):
        return SqsRefused(f"AWS refused the credentials for {queue}: {code}")
    if code.startswith("AccessDenied"):
        needed = "sqs:" + action.removesuffix("Batch")
        return SqsRefused(f"{queue} needs the permission {needed}: {first_line(message)}")
    return SqsError(f"{queue} answered {action} with {first_line(f'{code}: {message}')}")
