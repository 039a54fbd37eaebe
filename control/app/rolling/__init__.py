"""`diffsplit replan`: the last plan, what happened since, and the plan that follows."""
