package web

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"mcpttgw/internal/sys/store"
)

const (
	idleLimit = 12 * time.Hour // a shift
	maxLogins = 16
)

// logins are the browsers that are logged in. They are kept under run_dir,
// because a change of settings may restart the daemon before it is confirmed.
type logins struct {
	file store.File[[]login]

	mu   sync.Mutex
	list []login
}

// A login is a stored format.
type login struct {
	Hash     string `json:"token_sha256"`
	Revision string `json:"password_edition"` // the login ends when the password changes

	used time.Time
}

func loadLogins(runDir string) *logins {
	l := &logins{file: store.File[[]login]{Path: filepath.Join(runDir, "logins.json"), Version: 1, Volatile: true}}
	l.list, _ = l.file.Load() // with none, everybody logs in again
	for i := range l.list {
		l.list[i].used = time.Now()
	}
	return l
}

func digest(purpose, token string) string {
	sum := sha256.Sum256([]byte(purpose + " " + token))
	return hex.EncodeToString(sum[:])
}

// csrfToken returns the CSRF token of a login. Another site cannot learn it, since it
// can read neither the cookie nor the gateway's answers.
func csrfToken(token string) string { return digest("csrf", token) }

// begin returns the token of a new login.
func (l *logins) begin(revision string) string {
	token := rand.Text()
	l.mu.Lock()
	defer l.mu.Unlock()
	slices.SortFunc(l.list, func(a, b login) int { return a.used.Compare(b.used) })
	l.list = append(l.list[max(0, len(l.list)+1-maxLogins):], login{digest("login", token), revision, time.Now()})
	l.save()
	return token
}

// use reports whether a token is logged in, and restarts its idle time. It keeps the
// logins of other revisions, since the password may have changed after the caller read it.
func (l *logins) use(token, revision string) bool {
	l.drop(func(in login) bool { return time.Since(in.used) > idleLimit })
	l.mu.Lock()
	defer l.mu.Unlock()
	hash := digest("login", token)
	i := slices.IndexFunc(l.list, func(in login) bool { return in.Hash == hash && in.Revision == revision })
	if i >= 0 {
		l.list[i].used = time.Now()
	}
	return i >= 0
}

func (l *logins) end(token string) {
	l.drop(func(in login) bool { return in.Hash == digest("login", token) })
}

func (l *logins) drop(match func(login) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if slices.ContainsFunc(l.list, match) {
		l.list = slices.DeleteFunc(l.list, match)
		l.save()
	}
}

// save may fail: a login then lasts only until the daemon restarts.
func (l *logins) save() { _ = l.file.Save(l.list) }
