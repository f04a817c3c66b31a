"""What every duty of the supervisor stands on: waiting, logging, children and stores."""
