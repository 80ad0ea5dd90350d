// Package encrypted wraps a packet.Transport so that every packet is encrypted and authenticated.
// The roles above it see the messages and addresses that they would see without it.
// docs/encryption.md says what that protects against, and has the formats.
//
// Two processes talk over a channel: a pair of keys that only they know, one for each direction.
// A client or a member opens one to a member, and the message that needs it waits in a backlog:
//
//	HELLO      ->   who asks, whom, and a new X25519 key; authenticated with the asker's key
//	           <-   CHALLENGE: a cookie, which the member can check later. It stores nothing
//	PROOF      ->   the HELLO again, with the cookie. Both sides derive the channel
//	DATA      <->   AES-256-GCM, numbered, each number taken once
//
// A member takes a cookie once, and none from before its start, so a recording opens no channel.
// There are no timers: the roles send again what was lost, and that repeats the HELLO. Whoever gets
// DATA that it cannot place answers with a PROMPT for a new channel, and so does a member that has a
// reply for a client with no channel. A PROMPT cannot be authenticated, so it closes nothing.
package encrypted
