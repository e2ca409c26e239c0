package talk

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // STUN has no other that every peer knows
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"
)

// The client is a lite agent (RFC 8445 2.5): it has one candidate for each port, and
// only answers the peer's checks. That takes one form of STUN message (RFC 8489).
const (
	stunHeader                     = 20
	bindingRequest, bindingSuccess = 0x0001, 0x0101
	attrIntegrity, attrMapped      = 0x0008, 0x0020
	attrFingerprint                = 0x8028
	stunCookie                     = "\x21\x12\xa4\x42"
	fingerprintMask                = 0x5354554e
)

// UseICE puts candidates in each later description (TS 24.379 8.2.1).
func (s *Session) UseICE() {
	s.do(func(time.Time) {
		s.icePassword = rand.Text()
		s.negotiator.UseICE(rand.Text()[:8], s.icePassword)
	})
}

func isSTUN(datagram []byte) bool {
	return len(datagram) >= stunHeader && datagram[0] < 4 && string(datagram[4:8]) == stunCookie
}

// answerCheck returns the response to a connectivity check, or nil if it is not
// one that was made with the password.
func answerCheck(request []byte, from netip.AddrPort, password string) []byte {
	if binary.BigEndian.Uint16(request) != bindingRequest || !authentic(request, password) {
		return nil
	}
	response := slices.Clone(request[:stunHeader])
	binary.BigEndian.PutUint16(response, bindingSuccess)

	addr := from.Addr().Unmap().AsSlice()
	for i := range addr {
		addr[i] ^= request[4+i]
	}
	family := byte(1 + len(addr)/16)
	mapped := binary.BigEndian.AppendUint16([]byte{0, family}, from.Port()^binary.BigEndian.Uint16(request[4:]))
	response = withAttribute(response, attrMapped, append(mapped, addr...))
	response = withAttribute(response, attrIntegrity, integrity(response, password))
	sum := crc32.ChecksumIEEE(countingNext(response, 4)) ^ fingerprintMask
	return withAttribute(response, attrFingerprint, binary.BigEndian.AppendUint32(nil, sum))
}

func authentic(message []byte, password string) bool {
	for at := stunHeader; at+4 <= len(message); {
		if binary.BigEndian.Uint16(message[at:]) == attrIntegrity {
			return hmac.Equal(message[at+4:min(at+4+sha1.Size, len(message))], integrity(message[:at], password))
		}
		at += 4 + (int(binary.BigEndian.Uint16(message[at+2:]))+3)&^3
	}
	return false
}

func integrity(before []byte, password string) []byte {
	mac := hmac.New(sha1.New, []byte(password))
	mac.Write(countingNext(before, sha1.Size))
	return mac.Sum(nil)
}

// countingNext returns a copy of a message, whose length takes in one more attribute.
func countingNext(message []byte, size int) []byte {
	message = bytes.Clone(message)
	binary.BigEndian.PutUint16(message[2:], uint16(len(message)-stunHeader+4+size))
	return message
}

func withAttribute(message []byte, kind uint16, value []byte) []byte {
	message = binary.BigEndian.AppendUint16(countingNext(message, len(value)), kind)
	return append(binary.BigEndian.AppendUint16(message, uint16(len(value))), value...)
}
