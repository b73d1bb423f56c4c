"""Who talks to whom, with what weights, and whether that meets the paper's assumptions."""
