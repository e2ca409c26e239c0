package status

// Modem is the cellular modem and the network that it is on. What the modem does
// not tell is empty, or left out.
type Modem struct {
	Model    string `json:"model"`
	Firmware string `json:"firmware"`
	IMEI     string `json:"imei"`
	State    string `json:"state"` // ModemManager's: failed, locked, searching, connected, ...
	SIM      string `json:"sim"`   // ready, missing, faulty, locked, blocked or unknown

	Operator   string `json:"operator"`
	PLMN       string `json:"plmn"` // MCC and MNC
	Roaming    bool   `json:"roaming"`
	Technology string `json:"technology"` // gsm, umts, lte, nr-nsa or nr
	Area       string `json:"area"`       // the tracking or location area, in hex
	Cell       string `json:"cell"`       // in hex

	RSRP *float64 `json:"rsrp_dbm,omitempty"`
	RSRQ *float64 `json:"rsrq_db,omitempty"`
	SINR *float64 `json:"sinr_db,omitempty"`

	Position *Position `json:"position,omitempty"`
}

// Position is the modem's last GNSS fix.
type Position struct {
	Latitude  float64  `json:"latitude"`  // degrees north
	Longitude float64  `json:"longitude"` // degrees east
	Altitude  *float64 `json:"altitude_m,omitempty"`
	Time      string   `json:"time"` // of the fix, in UTC: hhmmss
}
