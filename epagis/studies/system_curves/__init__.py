"""The head that a network asks of a pump or a station, against its flow."""
