"""The methods: each is its state and one round. They see operators, never a communicator."""
