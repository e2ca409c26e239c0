package floor

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

const ssrc = 0x11223344

var same = cmp.Options{cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{})}

func plain(t Type, fields ...Field) Message { return Message{Type: t, SSRC: ssrc, Fields: fields} }

func acked(t Type, fields ...Field) Message {
	return Message{Type: t, WantAck: true, SSRC: ssrc, Fields: fields}
}

func unhex(tb testing.TB, s string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

var session = SessionIdentity{SessionPrearranged, "sip:s@b.c"}

var vectors = []struct {
	hex     string
	message Message
}{
	{"80cc0005 11223344 4d435054 00020500 0d028400 13010000", plain(Request, Priority(5), NormalCall|QueueingSupported, Location{})},
	{"91cc0007 11223344 4d435054 0102001e 0e06aabb ccdd0000 00020500 0d028400", acked(Granted, Duration(30), AudioSSRC(0xaabbccdd), Priority(5), NormalCall|QueueingSupported)},
	{"8acc0004 11223344 4d435054 0a020000 0c020100", plain(Ack, acked(Granted).Ack(FromParticipant).Fields...)},
	{"82cc0009 11223344 4d435054 04097369 703a6140 622e6300 05020001 08020007 0e06aabb ccdd0000", plain(Taken, GrantedParty("sip:a@b.c"), Permission(true), Sequence(7), AudioSSRC(0xaabbccdd))},
	{"83cc0005 11223344 4d435054 02070001 62757379 21000000", plain(Deny, RejectCause{DenyTaken, "busy!"})},
	{"94cc0003 11223344 4d435054 0d028000", acked(Release, NormalCall)},
	{"85cc0003 11223344 4d435054 08020008", plain(Idle, Sequence(8))},
	{"86cc0003 11223344 4d435054 02020004", plain(Revoke, RejectCause{Cause: RevokePreempted})},
	{"88cc0002 11223344 4d435054", plain(QueuePositionRequest)},
	{"89cc0003 11223344 4d435054 03020205", plain(QueuePositionInfo, QueueInfo{2, 5})},
	{"90cc0009 11223344 4d435043 010a0373 69703a73 40622e63 03097369 703a6740 622e6300 00020102", acked(Connect, session, GroupIdentity("sip:g@b.c"), MediaStreams{1, 2})},
	{"82cc0003 11223344 4d435043 06020000", plain(Acknowledgement, Accepted)},
	{"91cc0005 11223344 4d435043 010a0373 69703a73 40622e63", acked(Disconnect, session)},

	{"87cc0004 11223344 4d435054 19016100 06016200", plain(RevokeRequest, RevokeUserID("a"), UserID("b"))},
	{"9bcc0003 11223344 4d435054 18028000", acked(MediaFlowControl, ResumeMedia(true))},
	{"8ecc0007 11223344 4d435054 15020001 16010900 17020002 07020003 09016100", plain(QueuedRequests, QueuePurpose(1), QueuedUsers{9}, QueueResult(2), QueueSize(3), QueuedUserID("a"))},
	{"8fcc0006 11223344 4d435054 0b0a0103 61626300 00000007 11016600", plain(ReleaseMultiTalker, TrackInfo{true, "abc", []uint32{7}}, FunctionalAlias("f"))},
	{"82cc000b 11223344 4d435054 0f060201 61026263 100b0200 00000000 01000000 02000000 12030101 66000000 14020100", plain(Taken, GrantedUsers{"a", "bc"}, SSRCs{1, 2}, FunctionalAliases{"f"}, Locations{1, 0})},
	{"80cc0005 11223344 4d435054 13070601 02030405 06000000", plain(Request, Location{LocationCoordinates, []byte{1, 2, 3, 4, 5, 6}})},
	{"80cc0009 11223344 4d435043 c00002ab cd000000 02017700 04020001 05016100 07020009 08016200", plain(Connect, PCKMessage{0xab, 0xcd}, WarningText("w"), Confirmed, InvitingUser("a"), ReasonCause(9), InvitedUser("b"))},
	{"80cc0009 11223344 4d434d43 000e1200 00001389 00001388 e9fc0001 01020102 02016700 03010100", plain(MapGroupToBearer, Subchannel{1, 2, 5001, 5000, netip.MustParseAddr("233.252.0.1")}, TMGI{1, 2}, MBMSGroup("g"), MonitoringState{1})},
	{"81cc0008 11223344 4d434d43 00161010 00001388 ff0e0000 00000000 00000db8 00000001", plain(UnmapGroupToBearer, Subchannel{AudioLine: 1, MediaPort: 5000, Addr: netip.MustParseAddr("ff0e::db8:0:1")})},
}

func TestVectors(t *testing.T) {
	covered := map[fieldID]bool{}
	for _, v := range vectors {
		t.Run(v.message.Type.String(), func(t *testing.T) {
			packet := unhex(t, v.hex)
			if got, err := v.message.Marshal(); err != nil || !bytes.Equal(got, packet) {
				t.Errorf("Marshal = %x, %v; want %x", got, err, packet)
			}
			got, err := Parse(packet)
			clear(packet) // the messages must not share it
			if diff := cmp.Diff([]Message{v.message}, got, same); err != nil || diff != "" {
				t.Errorf("Parse: %v (-want +got)\n%s", err, diff)
			}
		})
		for _, f := range v.message.Fields {
			covered[f.id()] = true
		}
	}
	for id := range decoders {
		if !covered[id] {
			t.Errorf("no vector has field %d of %s", id.number, protocolNames[id.protocol])
		}
	}
}

func TestParseTolerates(t *testing.T) {
	const idle = " 85cc0003 11223344 4d435054 08020008"
	idle8 := plain(Idle, Sequence(8))
	for name, c := range map[string]struct {
		hex  string
		want []Message
	}{
		"an empty datagram":      {"", nil},
		"two messages":           {"88cc0002 11223344 4d435054" + idle, []Message{plain(QueuePositionRequest), idle8}},
		"an unknown subtype":     {"8ccc0002 11223344 4d435054" + idle, []Message{idle8}},
		"a request with ack bit": {"90cc0002 11223344 4d435054" + idle, []Message{idle8}},
		"an unknown name":        {"80cc0002 11223344 506f4331" + idle, []Message{idle8}},
		"a receiver report":      {"80c90001 11223344" + idle, []Message{idle8}},
		"an unknown field":       {"85cc0005 11223344 4d435054 63030102 03000000 08020008", []Message{idle8}},
		"an unknown long field":  {"85cc0005 11223344 4d435054 c8000201 02000000 08020008", []Message{idle8}},
		"a malformed field":      {"85cc0004 11223344 4d435054 0d018000 08020008", []Message{idle8}},
		"a field past the end":   {"85cc0004 11223344 4d435054 08020008 04ff6162", []Message{idle8}},
		"early IDs":              {"85cc0003 11223344 4d435054 6f020008", []Message{idle8}},
		"the early name MCCP":    {"81cc0002 11223344 4d434350", []Message{plain(UnmapGroupToBearer)}},
		"the ack bit in an Ack":  {"8acc0003 11223344 4d435054 0c021100", []Message{plain(Ack, AckedType(Granted))}},
		"SSRCs with no length":   {"82cc0007 11223344 4d435054 10030000 00000001 00000002 00000003 08020008", []Message{plain(Taken, SSRCs{1, 2, 3}, Sequence(8))}},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := Parse(unhex(t, c.hex))
			if diff := cmp.Diff(c.want, got, same); err != nil || diff != "" {
				t.Errorf("%v (-want +got)\n%s", err, diff)
			}
		})
	}
}

func TestParseKeepsWhatPrecedesBrokenFraming(t *testing.T) {
	for broken, want := range map[string]string{
		"85cc":                       "RTCP header at octet 12",
		"45cc0002 11223344 4d435054": "RTCP header at octet 12",
		"85cc0003 11223344 4d435054": "claims 16 octets, but 12 are left",
		"85cc0001 11223344":          "APP packet at octet 12",
	} {
		got, err := Parse(unhex(t, "88cc0002 11223344 4d435054"+broken))
		if len(got) != 1 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, %v; want one message and %q", broken, got, err, want)
		}
	}
}

func TestMarshalRefuses(t *testing.T) {
	for want, m := range map[string]Message{
		"no such message":              New(12),
		"cannot ask for":               acked(Revoke),
		"is not a field of MCPT":       New(Request, Accepted),
		"is not a field of MCPC":       New(Connect, nil),
		"too long, at 256":             New(Taken, GrantedParty(strings.Repeat("a", 256))),
		"too long, at 258":             New(Taken, GrantedUsers{strings.Repeat("a", 256)}),
		"floor.SSRCs has a value":      New(Taken, SSRCs{}),
		"floor.AckedType has a value":  New(Connect).Ack(FromParticipant),
		"floor.Subchannel has a value": New(MapGroupToBearer, Subchannel{}),
	} {
		if _, err := m.Marshal(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGet(t *testing.T) {
	m := New(Taken, UserID("a"), GrantedParty("b"), GrantedParty("c"))
	if got, ok := Get[GrantedParty](m); !ok || got != "b" {
		t.Errorf("GrantedParty = %q, %t", got, ok)
	}
	if got, ok := Get[Sequence](m); ok {
		t.Errorf("Sequence = %d in a message with none", got)
	}
}

func TestReasonDependsOnTheMessage(t *testing.T) {
	for typ, want := range map[Type]string{Deny: "server error", Revoke: "talk burst too long", Idle: "unknown cause"} {
		if got := New(typ, RejectCause{Cause: 2}).Reason(); got != want {
			t.Errorf("%v: got %q, want %q", typ, got, want)
		}
	}
}

// FuzzParse checks that whatever Parse returns can be written and reads back the
// same, shares no memory with the datagram, and leaves the next packet alone.
func FuzzParse(f *testing.F) {
	var all []byte
	for _, v := range vectors {
		f.Add(unhex(f, v.hex))
		all = append(all, unhex(f, v.hex)...)
	}
	f.Add(all)
	f.Add(unhex(f, "80c90001 11223344 82cc0007 11223344 4d435054 10030000 00000001 00000002 00000003 6f020008"))
	f.Add(unhex(f, "a5cc0004 11223344 4d435054 08020008 00000004")) // padded
	next := unhex(f, vectors[0].hex)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		datagram = datagram[:min(len(datagram), 9000)]
		messages, err := Parse(datagram)
		if err == nil {
			longer := slices.Concat(datagram, next)
			got, err := Parse(longer)
			clear(longer)
			if want := append(slices.Clone(messages), vectors[0].message); err != nil || !cmp.Equal(want, got, same) {
				t.Fatalf("with another packet: %v (-want +got)\n%s", err, cmp.Diff(want, got, same))
			}
		}
		for _, m := range messages {
			packet, err := m.Marshal()
			if err != nil {
				t.Fatal(err)
			}
			if again, err := Parse(packet); err != nil || !cmp.Equal([]Message{m}, again, same) {
				t.Fatalf("%v (-first +second)\n%s", err, cmp.Diff([]Message{m}, again, same))
			}
		}
	})
}

// BenchmarkWorstShapes reads the largest datagram, full of one field.
func BenchmarkWorstShapes(b *testing.B) {
	for name, field := range map[string]string{"numbers": "08020008", "lists that claim too much": "0f02ff00"} {
		datagram := unhex(b, "82cc3f02 11223344 4d435054"+strings.Repeat(field, 0x3f00))
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Parse(datagram); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
