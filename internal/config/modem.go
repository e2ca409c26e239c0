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
	Silence         time.Duration // of the core, before a connected bearer is doubted
	StuckAfter      time.Duration // in a state that should pass
}

// An AccessPoint is an APN and its credentials.
type AccessPoint struct {
	Name     string
	Username string
	Password Secret
}

func readModem(t *table) Modem {
	pause := duration(10*time.Millisecond, day)
	m := Modem{
		Device:       optional(t, "device", "", text(modemDevice)),
		PIN:          t.secret("pin"),
		Data:         readAccessPoint(t, ""),
		Attach:       readAccessPoint(t, "attach_"),
		Auth:         optional(t, "auth", "auto", oneOf("auto", "none", "pap", "chap")),
		IPType:       optional(t, "ip_type", "ipv4v6", oneOf("ipv4", "ipv6", "ipv4v6")),
		Roaming:      optional(t, "roaming", true, boolean),
		Technologies: list(t, "technologies", oneOf("2g", "3g", "4g", "5g")),
		GNSS:         optional(t, "gnss", false, boolean),
		Retry:        optional(t, "retry", 2*time.Second, pause),
		RetryMax:     optional(t, "retry_max", time.Minute, pause),
		Silence:      optional(t, "silence", 30*time.Second, pause),
		StuckAfter:   optional(t, "stuck_after", 2*time.Minute, pause),
	}
	if m.PIN != "" && !pinPattern.MatchString(m.PIN.Reveal()) {
		t.failSecret("pin", remedy("does not give a PIN", "write its 4 to 8 digits, and nothing else"))
	}
	if m.Retry > m.RetryMax {
		t.fail("retry", remedy("is longer than retry_max", "shorten it, or raise retry_max"))
	}
	if m.Attach.Username != "" || m.Attach.Password != "" {
		t.require("attach_apn", `"NAME", to which the attach credentials belong,`)
	}
	return m
}

func readAccessPoint(t *table, prefix string) AccessPoint {
	a := AccessPoint{
		Name:     optional(t, prefix+"apn", "", text(accessPointName)),
		Username: optional(t, prefix+"username", "", text(headerText)),
		Password: t.secret(prefix + "password"),
	}
	if a.Password != "" {
		t.require(prefix+"username", `"NAME", to go with the password,`)
	}
	return a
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
