"""What is run beside a group and is no part of it: its checks, its simulator, the demo and enrolment."""
