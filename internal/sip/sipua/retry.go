package sipua

import (
	"slices"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// The wait after a failure doubles between these, in units of T1: from a second
// to a minute. It never gives up.
const (
	firstRetry = 2
	lastRetry  = 120
)

// FirstRetry returns the shortest wait before something is tried again.
func (a *Agent) FirstRetry() time.Duration { return firstRetry * a.T1 }

// BackOff counts a failure, and returns the wait that the count calls for. A random
// share is added, so that a fleet which lost the core at one moment does not come
// back at one moment.
func (a *Agent) BackOff(failures *int) time.Duration {
	wait := time.Duration(min(firstRetry<<min(*failures, 16), lastRetry)) * a.T1
	*failures++
	return wait + a.opt.Scope.Random(wait/4)
}

// maxRetryAfter keeps a server from silencing a vehicle for long.
const maxRetryAfter = 30 * time.Minute

// RetryAfter returns the wait that the value of a Retry-After asks for, or 0.
func RetryAfter(value string) time.Duration {
	wait, _ := sipmsg.Seconds(value)
	return min(wait, maxRetryAfter)
}

// RefreshAfter returns when to refresh what has been granted for a time (TS 24.229 5.1.1.4.1).
func RefreshAfter(granted time.Duration) time.Duration {
	return max(granted/2, granted-10*time.Minute)
}

// Transient reports whether a failure is of the network, and not the server's decision.
func Transient(resp sipstack.Response) bool {
	return resp.Local() || slices.Contains([]int{408, 500, 502, 503, 504}, resp.Status)
}
