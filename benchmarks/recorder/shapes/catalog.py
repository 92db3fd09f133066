"""The shapes. The members of a pair share a workload, and so get the very same requests."""

from dataclasses import dataclass, replace

from benchmarks.recorder.shapes.workload import LARGE, Route, Workload


@dataclass(frozen=True)
class Shape:
    family: str
    description: str
    load: Workload
    hosts: tuple[int, ...]  # the workers of each, where 0 is no limit
    server: str = "gunicorn"  # or gthread, uwsgi, php-fpm, puma, asyncio
    front: str = "nginx"  # or least_conn, haproxy, maxconn
    shared: str | None = None  # a resource of the app: cpu, connections or row
    share: float = 0.0  # of each request's work that uses it
    resize: tuple[float, int] | None = None  # seconds into the run, and the new count

    @property
    def name(self) -> str:
        return self.family + (f"-w{'+'.join(map(str, self.hosts))}" if any(self.hosts) else "")


API = (
    Route("/api/users/{id}", 0.50, lambda rng: rng.gammavariate(4, 0.25)),
    Route("/api/feed", 0.30, lambda rng: rng.gammavariate(2, 1.2)),
    Route("/api/orders/{id}", 0.16, lambda rng: rng.uniform(2, 6)),
    Route("/api/export", 0.04, lambda rng: rng.lognormvariate(2.1, 0.4)),
)
BLOG = (  # a cache that mostly hits, and a heavy tail
    Route("/posts/{id}", 0.62, lambda rng: rng.uniform(0.7, 1.3) * rng.choice((1, 1, 1, 5))),
    Route("/tags/{id}", 0.28, lambda rng: rng.weibullvariate(3, 1.5)),
    Route("/archive", 0.10, lambda rng: min(3 * rng.paretovariate(2.2), 30)),
)
STORE = (
    Route("/products/{id}", 0.45, lambda rng: rng.lognormvariate(0, 0.7)),
    Route("/cart", 0.35, lambda rng: 0.3 + rng.expovariate(2)),
    Route("/pay", 0.20, lambda rng: rng.triangular(1.5, 6, 2)),
)
OUTSIDE = (
    Route("/static/{id}.css", 0.40, lambda _: 0, outside=True),
    Route("/go/{id}", 0.08, lambda _: 0, outside=True),
    Route("/poll", 0.03, lambda rng: min(rng.expovariate(0.6), 3), outside=True),
)
DOWNLOAD = Route("/files/{id}", 0.025, lambda rng: rng.uniform(1, 3), LARGE)


def _pair(first: Shape, *hosts: int) -> tuple[Shape, Shape]:
    return first, replace(first, hosts=hosts)


# fmt: off
_SHAPES = (
    *_pair(Shape("hosts", "three gunicorn hosts behind round robin",
                 Workload(API, 105, 0.062, 801, burst=3), (4, 3, 5)), 4, 6, 5),
    *_pair(Shape("least", "three gunicorn hosts behind least_conn",
                 Workload(STORE, 118, 0.063, 802, burst=3), (2, 3, 6),
                 front="least_conn"), 2, 5, 6),
    *_pair(Shape("uwsgi", "uWSGI processes",
                 Workload(STORE, 74, 0.028, 803, burst=3), (3,), "uwsgi"), 4),
    *_pair(Shape("php", "a static php-fpm pool",
                 Workload(BLOG, 122, 0.040, 804, burst=3), (7,), "php-fpm"), 9),
    *_pair(Shape("puma", "Puma threads", Workload(API, 96, 0.036, 805), (5,), "puma"), 7),
    Shape("mixed", "uWSGI beside nginx's static files and redirects, and long polls to another "
          "server", Workload(API + OUTSIDE, 128, 0.038, 806, burst=3), (5,), "uwsgi"),
    Shape("slow", "gunicorn; 3% of clients pause while sending and 1% while reading",
          Workload((*STORE, DOWNLOAD), 92, 0.041, 807, slow=0.03), (6,)),
    Shape("shrunk", "a gunicorn pool that shrinks",
          Workload(API, 82, 0.038, 808), (6,), resize=(17, 4)),
    Shape("grown", "a gunicorn pool that grows",
          Workload(BLOG, 108, 0.036, 809), (5,), resize=(23, 7)),
    Shape("light", "gunicorn threads that are seldom all busy, 12 to 20 ms away from nginx",
          Workload(STORE, 68, 0.050, 810, burst=1.6, delay=(0.012, 0.020)), (8,), "gthread"),
    *_pair(Shape("cpu", "gunicorn workers that compute on one core",
                 Workload(STORE, 66, 0.009, 811), (2,), shared="cpu", share=1), 8),
    *_pair(Shape("connections", "75% of the work holds one of three shared connections",
                 Workload(BLOG, 98, 0.026, 812), (5,), shared="connections", share=0.75), 12),
    *_pair(Shape("gil", "threads of one Python process, which compute for 60% of the work",
                 Workload(API, 72, 0.013, 813), (3,), "gthread", shared="cpu", share=0.6), 12),
    *_pair(Shape("postgres", "half of the work holds the lock on one PostgreSQL row",
                 Workload(STORE, 64, 0.018, 814), (4,), shared="row", share=0.5), 12),
    *_pair(Shape("closed", "gunicorn; 16 users who think for a mean of 120 ms",
                 Workload(BLOG, 100, 0.030, 815, users=16, think=0.12), (3,)), 6),
    Shape("maxconn", "HAProxy, which limits each of two servers with maxconn",
          Workload(BLOG, 112, 0.045, 816), (3, 5), front="maxconn"),
    Shape("haproxy", "two gunicorn hosts behind HAProxy's round robin, without maxconn",
          Workload(API, 88, 0.063, 817), (4, 6), front="haproxy"),
    Shape("unlimited", "an asyncio server that only sleeps, so nothing queues",
          Workload(API, 102, 0.044, 818), (0,), "asyncio"),
)
# fmt: on
SHAPES = {shape.name: shape for shape in _SHAPES}


def pair_of(shape: Shape) -> str | None:
    return next((s.name for s in _SHAPES if s.family == shape.family and s != shape), None)
