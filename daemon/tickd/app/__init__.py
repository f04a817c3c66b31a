"""What an app imports: `@job`, dispatch, handles and listeners. It runs in the app's processes."""
