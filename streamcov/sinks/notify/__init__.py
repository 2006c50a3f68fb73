"""`notify`: tells people of incidents and silences, by webhook or through Apprise."""
