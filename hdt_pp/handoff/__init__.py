"""From a solved network to a switching run and back: equivalent, events, start and feedback."""
