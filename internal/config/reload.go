package config

import "reflect"

// Reloaded returns next, but with c's value of each setting that a running daemon
// cannot change. It names those that differ.
func (c *Config) Reloaded(next *Config) (merged *Config, needRestart []string) {
	n := *next
	note := func(key string, differs bool) {
		if differs {
			needRestart = append(needRestart, key)
		}
	}
	if keep(&n.SetUp, c.SetUp) {
		n.Core, n.Identity = c.Core, c.Identity
		needRestart = append(needRestart, "[core]", "[identity]")
	}
	note("state_dir", keep(&n.StateDir, c.StateDir))
	note("run_dir", keep(&n.RunDir, c.RunDir))
	note("lan.interface", keep(&n.LAN.Interface, c.LAN.Interface))
	note("lan.port", keep(&n.LAN.Port, c.LAN.Port))
	note("lan.tls_port", keep(&n.LAN.TLSPort, c.LAN.TLSPort))
	note("lan.certificate", keep(&n.LAN.TLS, c.LAN.TLS))
	note("uplink.driver", keep(&n.Uplink.Driver, c.Uplink.Driver))
	note("uplink.interface", keep(&n.Uplink.Interface, c.Uplink.Interface))
	note("uplink.port", keep(&n.Uplink.Port, c.Uplink.Port))
	note("uplink.access_type", keep(&n.Uplink.AccessType, c.Uplink.AccessType))
	note("[modem]", keep(&n.Modem, c.Modem))
	note("qos.voice", keep(&n.QoS.Voice, c.QoS.Voice))
	note("qos.signalling", keep(&n.QoS.Signalling, c.QoS.Signalling))
	note("sip.t1", keep(&n.SIP, c.SIP))
	note("[media]", keep(&n.Media, c.Media))
	note("web.listen", keep(&n.Web.Listen, c.Web.Listen))
	note("web.tls", keep(&n.Web.TLS, c.Web.TLS))
	note("[floor]", keep(&n.Floor, c.Floor))
	note("[audio]", keep(&n.Audio, c.Audio))
	note("[board]", keep(&n.Board, c.Board))
	note("[ptt]", n.PTT.Enabled() != c.PTT.Enabled() && keep(&n.PTT, c.PTT))
	note("limits.message_bytes", keep(&n.Limits.MessageBytes, c.Limits.MessageBytes))
	return &n, needRestart
}

func keep[T any](setting *T, running T) (differed bool) {
	differed = !reflect.DeepEqual(*setting, running)
	*setting = running
	return differed
}
