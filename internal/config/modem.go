package config

// Modem is the cellular modem, for DriverModemManager.
type Modem struct {
	APN string
}

func readModem(t *table) Modem {
	return Modem{APN: optional(t, "apn", "", text(headerText))}
}
