package config

import (
	"regexp"
	"time"
)

// Modem is the cellular modem, for DriverModemManager.
type Modem struct {
	Device string // its IMEI, or its path in sysfs; empty for the only one
	PIN    Secret

	Data   AccessPoint
	Attach AccessPoint // the initial EPS bearer; left as it is if there is no name
	Auth   string      // "auto", "none", "pap" or "chap"
	IPType string      // "ipv4", "ipv6" or "ipv4v6"

	Roaming      bool
	Technologies []string // of "2g", "3g", "4g" and "5g"; none leaves the modem's own choice
	GNSS         bool

	Retry, RetryMax time.Duration // the shortest and the longest pause between attempts
	Silence         time.Duration // how long the core may be silent before the bearer is made again
	StuckAfter      time.Duration // how long a transient state may last before the modem is reset
}

// An AccessPoint is an APN and its credentials.
type AccessPoint struct {
	Name     string
	Username string
	Password Secret
}

func readModem(t *table, m *Modem) {
	pause := duration(10*time.Millisecond, day)
	optional(t, &m.Device, "device", "", text(modemDevice), bundle)
	secret(t, &m.PIN, "pin", page)
	readAccessPoint(t, &m.Data, "")
	readAccessPoint(t, &m.Attach, "attach_")
	optional(t, &m.Auth, "auth", "auto", oneOf("auto", "none", "pap", "chap"), page, bundle)
	optional(t, &m.IPType, "ip_type", "ipv4v6", oneOf("ipv4", "ipv6", "ipv4v6"), page, bundle)
	optional(t, &m.Roaming, "roaming", true, boolean, page, bundle)
	list(t, &m.Technologies, "technologies", oneOf("2g", "3g", "4g", "5g"), page, bundle)
	optional(t, &m.GNSS, "gnss", false, boolean, page, bundle)
	optional(t, &m.Retry, "retry", 2*time.Second, pause, page, bundle)
	optional(t, &m.RetryMax, "retry_max", time.Minute, pause, page, bundle)
	optional(t, &m.Silence, "silence", 30*time.Second, pause, page, bundle)
	optional(t, &m.StuckAfter, "stuck_after", 2*time.Minute, pause, page, bundle)
	if m.PIN != "" && !pinPattern.MatchString(m.PIN.Reveal()) {
		t.failSecret("pin", remedy("does not give a PIN", "write its 4 to 8 digits, and nothing else"))
	}
	if m.Retry > m.RetryMax {
		t.fail("retry", remedy("is longer than retry_max", "shorten it, or raise retry_max"))
	}
	if m.Attach.Username != "" || m.Attach.Password != "" {
		t.require("attach_apn", `"NAME", to which the attach credentials belong,`)
	}
}

func readAccessPoint(t *table, a *AccessPoint, prefix string) {
	optional(t, &a.Name, prefix+"apn", "", text(accessPointName), page, bundle)
	optional(t, &a.Username, prefix+"username", "", text(headerText), page, bundle)
	secret(t, &a.Password, prefix+"password", page)
	if a.Password != "" {
		t.require(prefix+"username", `"NAME", to go with the password,`)
	}
}

var (
	pinPattern    = regexp.MustCompile(`^[0-9]{4,8}$`)
	devicePattern = regexp.MustCompile(`^[!-~]+$`)
	// TS 23.003 9.1, and the underscore that some private networks use.
	apnPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$`)
)

func modemDevice(s string) (string, error) {
	if !devicePattern.MatchString(s) {
		return "", remedy("is neither an IMEI nor a device", "write the `equipment id` or the `device` that `mmcli -m any` shows, without spaces")
	}
	return s, nil
}

func accessPointName(s string) (string, error) {
	if !apnPattern.MatchString(s) {
		return "", remedy("is not an access point name", "write it as the operator gives it: up to 100 letters, digits, dots and hyphens")
	}
	return s, nil
}
