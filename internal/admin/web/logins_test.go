package web

import "testing"

// A request reads the password's revision, and may be delayed before it looks its login up.
func TestRequestFromBeforeAChangeOfPasswordEndsNoNewLogin(t *testing.T) {
	l := loadLogins(t.TempDir())
	old, fresh := l.begin("before"), l.begin("after")
	l.use(old, "before")
	if !l.use(fresh, "after") {
		t.Error("the login that the change made has ended")
	}
	if l.use(old, "after") {
		t.Error("the login from before the change goes on")
	}
}
