package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"
)

const (
	defaultDomain = "mcx.example.org"
	sipPort       = 5060
)

// The secrets of a user for whom none are given. Both commands agree on them.
func defaultPassword(name string) string { return name + "-password" }
func defaultToken(name string) string    { return name + "-token" }

// An address is a flag for an IP address, with SIP's port unless it names one.
type address struct{ netip.AddrPort }

func (a *address) Set(s string) error {
	if ip, err := netip.ParseAddr(s); err == nil {
		s = netip.AddrPortFrom(ip, sipPort).String()
	}
	addr, err := netip.ParseAddrPort(s)
	if err != nil {
		return errors.New("want an IP address, such as 192.0.2.1 or 192.0.2.1:5060")
	}
	if addr.Addr().IsUnspecified() {
		return errors.New("SIP and SDP name this address, so it must be that of one interface")
	}
	a.AddrPort = addr
	return nil
}

func (a *address) String() string {
	if !a.IsValid() {
		return ""
	}
	return a.AddrPort.String()
}

// say prints one line of what happens, after the time.
func say(w io.Writer, text string) {
	fmt.Fprintln(w, time.Now().Format("15:04:05.000"), text)
}
