"""What guards and hosts a visit: the frame, sign-in, hardening, a visit's life."""
