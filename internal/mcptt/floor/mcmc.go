package floor

import (
	"encoding/binary"
	"net/netip"
)

// The fields of MBMS subchannel control (clause 8.4.3).
type (
	// Subchannel says where on a bearer a group's media is.
	Subchannel struct {
		AudioLine, FloorLine uint8  // m-line numbers, up to 15
		FloorPort            uint16 // not sent if FloorLine is 0
		MediaPort            uint16
		Addr                 netip.Addr
	}
	// TMGI identifies the bearer, as it is on the wire.
	TMGI []byte
	// MBMSGroup is the group's URI.
	MBMSGroup string
	// MonitoringState is that field, as it is on the wire.
	MonitoringState []byte
)

func (Subchannel) id() fieldID      { return fieldID{mcmc, 0} }
func (TMGI) id() fieldID            { return fieldID{mcmc, 1} }
func (MBMSGroup) id() fieldID       { return fieldID{mcmc, 2} }
func (MonitoringState) id() fieldID { return fieldID{mcmc, 3} }

func (f TMGI) value() ([]byte, bool)            { return f, true }
func (f MBMSGroup) value() ([]byte, bool)       { return []byte(f), true }
func (f MonitoringState) value() ([]byte, bool) { return f, true }

func (f Subchannel) value() ([]byte, bool) {
	b := []byte{f.AudioLine<<4 | f.FloorLine, bit(f.Addr.Is6()) << 4}
	if f.FloorLine != 0 {
		b = binary.BigEndian.AppendUint32(b, uint32(f.FloorPort))
	}
	b = binary.BigEndian.AppendUint32(b, uint32(f.MediaPort))
	return append(b, f.Addr.AsSlice()...), f.Addr.IsValid() && f.AudioLine|f.FloorLine <= 15
}

// subchannel finds the address from the end, and so takes a floor port whether
// or not there is a floor m-line.
func subchannel(b []byte) (Subchannel, bool) {
	if len(b) < 2 || b[1]>>4 > 1 {
		return Subchannel{}, false
	}
	addrAt := len(b) - 4
	if b[1]>>4 == 1 {
		addrAt = len(b) - 16
	}
	f := Subchannel{AudioLine: b[0] >> 4, FloorLine: b[0] & 15}
	if addrAt != 10 && (addrAt != 6 || f.FloorLine != 0) {
		return Subchannel{}, false
	}
	// Each port takes four octets, of which the first two are zero.
	f.MediaPort = binary.BigEndian.Uint16(b[addrAt-2:])
	if f.FloorLine != 0 {
		f.FloorPort = binary.BigEndian.Uint16(b[4:])
	}
	f.Addr, _ = netip.AddrFromSlice(b[addrAt:])
	return f, true
}
