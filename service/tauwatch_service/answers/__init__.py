"""Works out what routes and `analyze` reply, on copies, within bounds."""
