package corelink_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestOnlyTheProxyInUseIsProbedAtEachKeepAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies, `core.keepalive = "1m"`)
		labtest.Pass(10 * time.Minute)
		r.expectProxy(r.first)
		r.expectHealth(health.Core, health.OK, "ok")
		labtest.Equal(t, "probes of the first proxy", probes(r.first), 1+10)
		labtest.Equal(t, "probes of the second proxy", probes(r.second), 0)
	})
}

func TestAnyResponseToAProbeBut503WillDo(t *testing.T) {
	for _, code := range []int{200, 401, 403, 404, 405, 480, 483, 500, 501} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, twoProxies)
			r.first.Handle("OPTIONS", peer.Answer(code))
			r.connect()
			labtest.Pass(3 * keepAlive)
			r.expectProxy(r.first)
			r.expectHealth(health.Core, health.OK, "ok")
		})
	}
}

func TestASilentProxyIsLeftAfterTenT1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		r.cutOff(r.first)
		labtest.Pass(keepAlive + probeTimeout - time.Millisecond)
		r.expectProxy(r.first)
		labtest.Pass(time.Millisecond)
		r.expectProxy(r.second)
		r.send("REGISTER")
		r.second.AwaitRequest("REGISTER")
	})
}

func TestProxiesAreTriedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, `core.proxy = ["198.51.100.12", "198.51.100.11", "198.51.100.10"]`)
		r.connect() // nothing is at the address that is listed first
		r.expectHealth(health.Core, health.Waiting, "waiting")
		labtest.Pass(probeTimeout)
		r.expectProxy(r.second)
		labtest.Equal(t, "probes of the proxy that is listed last", probes(r.first), 0)
	})
}

func TestAProxyThatWorksIsNotLeftForAnEarlierOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, twoProxies)
		r.cutOff(r.first)
		r.connect()
		labtest.Pass(probeTimeout)
		r.cutOff()
		labtest.Pass(10 * keepAlive)
		r.expectProxy(r.second)
	})
}

func TestThePathIsDeadUntilAProxyAnswersAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		r.cutOff(r.first, r.second)
		labtest.Pass(keepAlive + probeTimeout + 10*time.Minute)
		r.expectDead()
		r.expectHealth(health.Core, health.Fault, "core_unreachable")
		labtest.Equal(t, "the silence", read(r, r.link.Silence), 10*time.Minute)

		r.cutOff(r.first)
		labtest.Pass(3 * probeTimeout)
		r.expectProxy(r.second)
		r.expectHealth(health.Core, health.OK, "ok")
		labtest.Equal(t, "the silence", read(r, r.link.Silence), 0)
	})
}

func TestAnUnansweredRequestPromptsAProbeButDoesNotCondemnTheProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies, `core.keepalive = "5m"`)
		r.send("MESSAGE")
		labtest.Pass(requestTimeout)
		labtest.Equal(t, "probes", probes(r.first), 2)
		r.expectProxy(r.first)
	})
}

func TestAProxyThatIgnoresProbesIsJudgedByOtherRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, twoProxies)
		r.first.Handle("OPTIONS", nil)
		r.connect()
		r.send("REGISTER")
		labtest.Pass(10 * keepAlive)
		r.expectProxy(r.first)

		r.cutOff(r.first)
		r.send("REGISTER")
		labtest.Pass(requestTimeout)
		r.expectProxy(r.second)
	})
}

func TestTheReturnOfTheCarrierPromptsAProbe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		unplugged := usualUplink()
		unplugged.Carrier = false
		r.setUplink(unplugged)
		labtest.Equal(t, "probes before the carrier is back", probes(r.first), 1)
		r.connect()
		labtest.Equal(t, "probes after it is back", probes(r.first), 2)
	})
}

func TestSkipGoesToTheNextProxyAfterAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		r.do(r.link.Skip)
		r.expectProxy(r.first)
		labtest.Pass(t1)
		r.expectProxy(r.second)
		r.do(r.link.Skip)
		labtest.Pass(t1)
		r.expectProxy(r.first)
	})
}

func TestSkipDoesNothingWithOneProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.do(r.link.Skip)
		labtest.Pass(keepAlive - time.Millisecond)
		r.expectProxy(r.first)
		labtest.Equal(t, "probes", probes(r.first), 1)
	})
}

func TestEachBrokenConnectionIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, overTCP)
		for breaks := range 3 {
			labtest.Equal(t, "breaks", r.path().Breaks, breaks)
			r.first.Disconnect()
			labtest.Pass(keepAlive) // the next probe connects again
			r.expectProxy(r.first)
		}
	})
}

func TestAProxyThatRefusesConnectionsIsLeftAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, `core.proxy = ["sip:198.51.100.10;transport=tcp", "198.51.100.11"]`)
		r.first.RefuseTCP()
		r.connect()
		r.expectProxy(r.second)
	})
}

func TestAProxyThatAnswersProbesWith503IsLeftForOneThatServes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, twoProxies)
		r.first.Handle("OPTIONS", peer.Answer(503))
		r.connect()
		r.expectHealth(health.Core, health.Fault, "core_unavailable")
		labtest.Equal(t, "unavailable", r.path().Unavailable, true)
		labtest.Pass(t1)
		r.expectProxy(r.second)
		r.expectHealth(health.Core, health.OK, "ok")
		labtest.Equal(t, "unavailable", r.path().Unavailable, false)
	})
}

func TestAProxyThatAnswersCallsWith503IsLeftAfterTheSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		for _, part := range []health.Part{health.Registration, health.Authorisation} {
			r.health.Report(part.Working("Another package reports this."))
		}
		r.first.Handle("INVITE", peer.Answer(503))
		for _, want := range []*peer.Agent{r.first, r.second} {
			r.send("INVITE")
			labtest.Pass(t1)
			r.expectProxy(want)
			r.expectHealth(health.Calls, health.Warning, "calls_failing")
		}
	})
}

func TestWithNoCarrierThePathIsDeadAndNothingIsProbed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		link, before := usualUplink(), probes(r.first)
		link.Carrier = false
		r.setUplink(link)
		r.expectDead()
		labtest.Equal(t, "no carrier", r.path().NoCarrier, true)
		labtest.Pass(3 * keepAlive)
		labtest.Equal(t, "the probes", probes(r.first), before)
		r.connect()
		r.expectProxy(r.first)
	})
}

func TestDoubtsAreAnnouncedOnceInEachKeepAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for range 3 {
			r.do(r.link.Doubt)
		}
		labtest.Equal(t, "the doubts at once", r.path().Doubts, 1)
		labtest.Pass(3 * keepAlive)
		labtest.Equal(t, "the doubts later", r.path().Doubts, 2)
	})
}
