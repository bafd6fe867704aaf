"""`consigne setpoints`. A folder of that name would hide the function `consigne.setpoints`."""
