const [title, status, form, button, list] = ["h1", "p", "form", "button", "ul"]
  .map((name) => document.querySelector(name));

title.textContent = location.pathname;

const socket = new WebSocket("/echo");
socket.onopen = () => show("Connected");
socket.onclose = ({ code }) => show(`Closed with ${code}`);
socket.onmessage = ({ data }) => list.appendChild(document.createElement("li")).append(data);

function show(text) {
  status.textContent = text;
  button.disabled = socket.readyState !== WebSocket.OPEN;
}

form.onsubmit = (event) => {
  event.preventDefault();
  socket.send(form.elements.message.value);
  form.reset();
};
