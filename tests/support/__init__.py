"""What the tests share: real supervisors, real servers, and waiting for conditions."""
