//go:build cgo

package talk

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func withTones(c *config.Config) { c.Audio.Tones = true }

func TestBurstIsSentWholeAfterALateGrant(t *testing.T) {
	said := audiotest.Speak(t, audiotest.Phrase)
	for name, speech := range map[string]string{"octet-aligned": octetAligned, "bandwidth-efficient": efficient, "G.711": aLaw} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, said, withTones)
				r.call(speech, "")
				r.Press()
				r.expect(floor.Request)
				r.awaitBacklog(len(audiotest.Frames(said)))
				r.sendForAck(floor.Granted, floor.AudioSSRC(99))
				r.expect(floor.Ack)
				r.awaitFloor("talking")
				r.Release()
				packets := r.untilRelease()
				audiotest.Check(t, said, r.decode(packets), audiotest.Clean)
				step := r.agreed.Send.Ticks(time.Duration(r.agreed.Frames()) * audio.FrameTime)
				for i, p := range packets {
					if p.SSRC != 99 || p.Marker != (i == 0) || p.SequenceNumber != packets[0].SequenceNumber+uint16(i) || p.Timestamp != packets[0].Timestamp+uint32(i)*step {
						t.Fatalf("packet %d is %v", i, p)
					}
				}
				r.send(floor.Idle)
				r.awaitEvent(EventBurstOver)
				r.expectNothingMore()
				if got := r.State(); got.Floor != "idle" || got.PacketsUp != uint64(len(packets)) {
					t.Errorf("the state is %+v", got)
				}
			})
		})
	}
}

func TestOpeningBurstOutlastsItsRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		said := audiotest.Speak(t, audiotest.Phrase)
		r := newRig(t, said)
		r.Press()
		r.awaitBacklog(len(audiotest.Frames(said)))
		r.Release()
		r.negotiate(Terms{ImplicitRequest: true}, octetAligned, "mc_implicit_request;mc_granted;mc_ssrc=55")
		r.expectNothingMore()
		r.Connect()
		packets := r.untilRelease()
		audiotest.Check(t, said, r.decode(packets), audiotest.Clean)
		if packets[0].SSRC != 55 {
			t.Errorf("the SSRC is %d, not mc_ssrc", packets[0].SSRC)
		}
	})
}

func TestRevokeStopsVoiceAndDropsTheBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, slices.Repeat(audiotest.Speak(t, audiotest.Phrase), 2))
		r.call(octetAligned, "")
		r.Press()
		r.expect(floor.Request)
		r.awaitBacklog(30)
		r.send(floor.Granted)
		r.take(2)
		r.send(floor.Revoke, floor.RejectCause{Cause: floor.RevokePreempted})
		r.untilRelease()
		if e := r.awaitEvent(EventRevoked); e.Text != "pre-empted" {
			t.Errorf("got %+v", e)
		}
		r.send(floor.Idle)
		r.awaitEvent(EventBurstOver)
		r.expectNothingMore() // though the button is still down
	})
}

func TestQueueing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.call(octetAligned, "mc_queueing")
		r.Press()
		if got, _ := floor.Get[floor.Indicator](r.expect(floor.Request)); got != floor.NormalCall|floor.QueueingSupported {
			t.Errorf("the indicator is %#x", got)
		}
		r.send(floor.Taken, floor.GrantedParty("sip:bob@example.org\x1b"))
		r.send(floor.QueuePositionInfo, floor.QueueInfo{Position: floor.PositionUnknown})
		r.expect(floor.QueuePositionRequest)
		r.sendForAck(floor.QueuePositionInfo, floor.QueueInfo{Position: 2})
		r.expect(floor.Ack)
		if got := r.State(); got.Floor != "queued" || got.QueuePosition != 2 || got.Talker != "sip:bob@example.org" {
			t.Errorf("the state is %+v", got)
		}
		r.send(floor.Granted)
		r.take(3)
	})
}

func TestDenialSilenceAndAQuickSecondPress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.call(octetAligned, "")
		r.Press()
		r.expect(floor.Request)
		r.Release()
		r.expect(floor.Release)
		r.Press()
		r.send(floor.Idle)
		r.expect(floor.Request)
		r.send(floor.Deny, floor.RejectCause{Cause: floor.DenyReceiveOnly, Text: "ask\ndispatch"})
		if e := r.awaitEvent(EventDenied); e.Text != `receive-only user ("ask\ndispatch")` {
			t.Errorf("got %+v", e)
		}
		r.expectNothingMore()

		r = newRig(t, nil, func(c *config.Config) { c.Floor.T101 = 10 * time.Millisecond })
		r.call(octetAligned, "")
		r.Press()
		for range 3 {
			r.expect(floor.Request)
		}
		r.awaitEvent(EventNoAnswer)
		r.expectNothingMore()
	})
}

func TestUpgradeAsksImplicitlyAndRaisesThePriority(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.call(octetAligned, "")
		r.SetKind(KindEmergency)
		r.negotiate(Terms{ImplicitRequest: true}, octetAligned, "mc_implicit_request;mc_granted;mc_priority=7")
		r.expect(floor.Release) // since nobody holds the button
		r.send(floor.Idle)
		r.Press()
		if got := r.expect(floor.Request).Fields; !slices.Equal(got, []floor.Field{floor.Priority(7), floor.EmergencyCall}) {
			t.Errorf("the request has %v", got)
		}
		r.negotiate(Terms{ImplicitRequest: true}, octetAligned, "mc_implicit_request;mc_granted")
		r.take(1)
	})
}

// speak sends speech in the agreed format, with a codec mode request if it is AMR-WB.
func (r *rig) speak(said []int16, request amrwb.Mode) {
	format, frames, before := r.agreed.Send, audiotest.Frames(said), r.State().PacketsDown
	encoder := format.NewEncoder(false)
	for i := range frames {
		payload, _ := encoder.Encode(frames[i:i+1], amrwb.MaxMode)
		payload[0] = payload[0]&0xf | byte(request)<<4
		datagram, err := (&rtp.Packet{Payload: payload, Header: rtp.Header{
			Version: 2, PayloadType: format.PayloadType, SSRC: 5, SequenceNumber: uint16(65530 + i), Timestamp: uint32(i * audio.FrameSize),
		}}).Marshal()
		labtest.Must(r.t, err)
		r.write(r.server, r.voice, datagram)
	}
	labtest.Await(r.t, "the packets", func() bool { return r.State().PacketsDown == before+uint64(len(frames)) })
}

func TestListening(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		said := audiotest.Speak(t, audiotest.Phrase)
		r := newRig(t, nil)
		r.call(efficient, "")
		r.send(floor.Taken, floor.GrantedParty("sip:bob@example.org"))
		r.awaitFloor("listening")
		r.speak(said, 1)
		r.send(floor.Idle)
		r.awaitFloor("idle")
		r.engine.Play(ToneTimeout) // tones are off
		r.Press()
		r.expect(floor.Request)
		r.send(floor.Granted)
		if p, err := amrwb.Parse(r.take(1)[0].Payload, false); err != nil || len(p.Frames) != 3 || p.Frames[0].Mode() != 1 {
			t.Errorf("sent %v, %v; want three frames in the mode that was asked for", p, err)
		}
		heard := r.recording()
		audiotest.Check(t, said, heard, audiotest.Clean)
		if len(heard) > len(said)+audio.Rate/2 {
			t.Errorf("the recording has %d samples, for %d", len(heard), len(said))
		}
	})
}

func TestTonesAreHeardAndNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil, withTones)
		r.call(aLaw, "")
		r.Press()
		r.expect(floor.Request)
		r.send(floor.Granted)
		if sent := r.decode(r.take(15)); slices.Max(sent) > 16 {
			t.Error("a silent microphone sent sound")
		}
		if want := audio.Melody(melodies[ToneGranted]...); !slices.Equal(r.recording(), want) {
			t.Error("the recording is not the tone of a grant")
		}
	})
}

func TestOnlyTheNamedHostAndSSRCAreHeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		other := lab.CoreAddr.Next()
		r.call(octetAligned, "")
		r.Press()
		r.expect(floor.Request)
		r.write(r.listen(netip.AddrPortFrom(other, serverPort)), r.control, r.marshal(floor.New(floor.Granted)))
		labtest.Await(t, "the stranger's packet", func() (seen bool) { r.do(func(time.Time) { seen = r.strayed }); return seen })
		r.ourSSRC++
		r.send(floor.Granted)
		r.ourSSRC--
		r.write(r.server, r.control, []byte("garbage"))
		r.write(r.listen(netip.AddrPortFrom(lab.CoreAddr, 0)), r.control, r.marshal(floor.New(floor.Deny)))
		r.awaitEvent(EventDenied)
		r.expectNothingMore()
	})
}

func TestFullDuplexAndFocus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.negotiate(Terms{NoFloor: true}, octetAligned, "")
		if got := r.State(); !r.FullDuplex() || got.Transmitting {
			t.Errorf("before Connect, the state is %+v", got)
		}
		r.Connect()
		r.Release()
		r.take(10)
		r.engine.Focus(nil)
		r.speak(make([]int16, audio.Rate/5), amrwb.NoData)
		if heard := r.recording(); len(heard) != 0 {
			t.Errorf("%d samples were played without the focus", len(heard))
		}
	})
}

func TestPreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.negotiate(Terms{}, octetAligned, "")
		for range 2 {
			r.send(floor.Taken)
			r.sendForAck(floor.Connect)
			if e := r.awaitEvent(EventControl); e.Control.Type != floor.Connect {
				t.Fatalf("got %+v", e)
			}
			r.Connect()
			r.awaitFloor("listening")
			r.Idle()
			r.awaitFloor("idle")
		}
	})
}

func TestKeepAlivesAndReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil, func(c *config.Config) { c.Media.KeepAlive = 50 * time.Millisecond })
		reports, buffer := r.listen(netip.AddrPortFrom(lab.CoreAddr, serverPort+1)), make([]byte, 1500)
		labtest.Must(t, reports.SetReadDeadline(time.Now().Add(labtest.Patience)))
		labtest.Must(t, r.server.SetReadDeadline(time.Now().Add(labtest.Patience)))
		r.call(octetAligned, "")
		for seen := map[uint16]int{}; seen[r.voice.number] < 3 || seen[r.control.number] < 3; {
			n, from, err := r.server.ReadFromUDPAddrPort(buffer)
			if seen[from.Port()]++; n != 0 || err != nil {
				t.Fatalf("got %d bytes, %v", n, err)
			}
		}
		awaitReport := func(holds func(rtcp.Packet) bool) {
			for {
				n, _, err := reports.ReadFromUDPAddrPort(buffer)
				labtest.Must(t, err)
				packets, err := rtcp.Unmarshal(buffer[:n])
				labtest.Must(t, err)
				if labtest.Must(t, rtcp.CompoundPacket(packets).Validate()); holds(packets[0]) {
					return
				}
			}
		}
		r.speak(make([]int16, audio.FrameSize), amrwb.NoData)
		awaitReport(func(p rtcp.Packet) bool { return slices.Equal(p.DestinationSSRC(), []uint32{5}) })
		r.Press()
		r.expect(floor.Request)
		r.send(floor.Granted, floor.AudioSSRC(99))
		awaitReport(func(p rtcp.Packet) bool {
			sr, ok := p.(*rtcp.SenderReport)
			return ok && sr.SSRC == 99 && sr.PacketCount > 0
		})
	})
}

func TestReportCountsLossAcrossAWrap(t *testing.T) {
	r, now := newReports(), time.Now()
	for _, n := range []uint16{65533, 65535, 65534, 1, 2, 4} {
		r.noteReceived(&rtp.Header{SSRC: 5, SequenceNumber: n}, codec.Format{}, now)
	}
	if got := r.sources[5].block(5, now); got.TotalLost != 2 || got.FractionLost != 64 || got.LastSequenceNumber != 1<<16+4 {
		t.Errorf("got %+v", got)
	}
}

func TestPortsRunOutAndComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil, func(c *config.Config) { c.Media.PortMax = 20005 })
		if _, err := r.open(r.engine); err == nil || !strings.Contains(err.Error(), "media.ports") {
			t.Fatalf("got %v", err)
		}
		r.Close()
		_, err := r.open(r.engine)
		labtest.Must(t, err)
	})
}

func TestBacklogIsBoundedAndLosesOnlySilence(t *testing.T) {
	loud, b := audiotest.Frames(audio.Melody(audio.Note{Hz: 440, Length: time.Second})), newBurst(false)
	for _, frame := range slices.Concat(loud, make([]audio.Frame, 40), loud, make([]audio.Frame, 40), loud) {
		b.keep(frame, 180)
	}
	var sent []audio.Frame
	for len(b.backlog) > 0 {
		sent = append(sent, b.next(1)...)
	}
	if want := slices.Concat(make([]audio.Frame, leadIn), loud, make([]audio.Frame, pauseKept+leadIn), loud); !slices.Equal(sent, want) {
		t.Errorf("sent %d frames, want %d", len(sent), len(want))
	}
}

// The participant has a test like this; here the judge sees real packets.
func TestNoOrderOfEventsSendsVoiceWithoutTheFloor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil, func(c *config.Config) { c.Audio.Tail = 0 })
		r.call(aLaw, "mc_queueing")
		random, granted, voice := rand.New(rand.NewPCG(1, 0)), false, 0
		for step := range 5000 {
			m := floor.New([]floor.Type{floor.Granted, floor.Granted, floor.Revoke, floor.Idle, floor.Idle, floor.Taken, floor.Deny, floor.QueuePositionInfo}[random.IntN(8)])
			switch n := random.IntN(20); {
			case n < 5:
				r.Press()
			case n < 7:
				r.Release()
			case n < 8:
				r.Idle()
				r.Connect()
			default:
				r.do(func(now time.Time) { r.takeControl(r.marshal(m), now) })
				granted = granted || m.Type == floor.Granted
			}
			r.do(func(time.Time) { // a frame is always waiting, and due
				if r.burst != nil && r.burst.recording {
					r.burst.keep(audio.Frame{}, farBehind)
					r.burst.due = time.Time{}
				}
			})
			r.SendControl(floor.New(floor.Acknowledgement))
			for m, _ := r.next(); m == nil || m.Type != floor.Acknowledgement; m, _ = r.next() {
				switch {
				case m == nil && !granted:
					t.Fatalf("voice without the floor at step %d", step)
				case m == nil:
					voice++
				case m.Type == floor.Release, m.Type == floor.Request:
					granted = false
				}
			}
		}
		if voice < 200 {
			t.Errorf("only %d packets were sent", voice)
		}
	})
}
