package udp

import (
	"net/netip"

	"github.com/pion/stun/v3"
)

// IsSTUN tells STUN (RFC 8489) from the SIP, RTP or RTCP that shares its port.
func IsSTUN(datagram []byte) bool { return stun.IsMessage(datagram) && datagram[0] < 4 }

// AnswerSTUN returns the response to a Binding request, or nil for anything else. With
// a password, the request must have been made with it, as in ICE.
func AnswerSTUN(datagram []byte, from netip.AddrPort, password string) []byte {
	request := new(stun.Message)
	if stun.Decode(datagram, request) != nil || request.Type != stun.BindingRequest {
		return nil
	}
	parts := []stun.Setter{
		stun.BindingSuccess, stun.NewTransactionIDSetter(request.TransactionID),
		&stun.XORMappedAddress{IP: from.Addr().Unmap().AsSlice(), Port: int(from.Port())},
	}
	if password != "" {
		integrity := stun.NewShortTermIntegrity(password)
		if integrity.Check(request) != nil {
			return nil
		}
		parts = append(parts, integrity)
	}
	response, err := stun.Build(append(parts, stun.Fingerprint)...)
	if err != nil {
		return nil
	}
	return response.Raw
}
