"""LoRaWAN network servers: ChirpStack and The Things Stack."""
