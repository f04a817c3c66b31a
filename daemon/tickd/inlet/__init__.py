"""The process that moves messages from an SQS queue into the store."""
